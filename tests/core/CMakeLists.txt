amore_test(core amore_core ZLIB::ZLIB PkgConfig::minizip)
