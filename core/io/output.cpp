#include "core/io/output.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <charconv>
#include <chrono>
#include <csignal>
#include <fstream>
#include <set>
#include <string>
#include <system_error>
#include <utility>

namespace amore {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t kBufferBytes = std::size_t{1} << 18;

constexpr std::string_view kStagedPrefix = ".amore-partial-";

/// How the names of this machine's staged files start. A process number means something only in its own container and
/// until the next boot, while a folder may be shared by many.
const std::string& own_prefix() {
  static const std::string prefix = [] {
    std::array<char, 256> host{};
    ::gethostname(host.data(), host.size() - 1);
    std::string boot;
    std::ifstream("/proc/sys/kernel/random/boot_id") >> boot;
    std::error_code ignored;
    const std::string place = host.data() + boot + fs::read_symlink("/proc/self/ns/pid", ignored).string();
    return fmt::format("{}on{:016x}-", kStagedPrefix, std::hash<std::string>()(place));
  }();
  return prefix;
}

/// Deletes the staged files of processes that were killed. Another machine's can be judged only by their age.
void remove_abandoned(const fs::path& folder) {
  const auto long_ago = fs::file_time_type::clock::now() - std::chrono::weeks(1);
  std::error_code error;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder, error)) {
    const std::string name = entry.path().filename().string();
    if (!name.starts_with(kStagedPrefix)) continue;
    pid_t writer = 0;
    if (name.starts_with(own_prefix())) std::from_chars(&name[own_prefix().size()], &name[name.size()], writer);
    const bool abandoned =
        writer > 0 ? ::kill(writer, 0) != 0 && errno == ESRCH : entry.last_write_time(error) < long_ago && !error;
    if (abandoned) fs::remove(entry.path(), error);
  }
}

/// A new name outlasts a power cut only once its folder is on disk. Not every folder can be opened or synced.
void sync_folder(const fs::path& folder) {
  const int descriptor = ::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (descriptor < 0) return;
  const int error = ::fsync(descriptor) == 0 ? 0 : errno;
  ::close(descriptor);
  if (error == EIO || error == ENOSPC || error == EDQUOT) {
    throw std::system_error(error, std::generic_category(), "cannot write to " + folder.string());
  }
}

}  // namespace

class OutputFiles::File {
 public:
  explicit File(const fs::path& path) : shown_(path.string()), target_(fs::absolute(path)) {
    std::error_code error;
    const fs::file_status earlier = fs::status(target_, error);
    if (fs::exists(earlier) && !fs::is_regular_file(earlier)) {
      // A pipe or a device cannot be replaced, and a folder must fail now rather than midway through the renames.
      descriptor_ = ::open(target_.c_str(), O_WRONLY | O_CLOEXEC);
      require(descriptor_ >= 0);
      return;
    }
    if (fs::exists(earlier)) target_ = fs::canonical(target_);  // Writes through a link.
    fs::create_directories(target_.parent_path(), error);
    if (error) throw std::system_error(error, "cannot write " + shown_);

    static std::atomic<unsigned> serial = 0;
    remove_abandoned(target_.parent_path());
    staged_ = target_.parent_path() / fmt::format("{}{}-{}", own_prefix(), ::getpid(), serial++);
    fs::remove(staged_, error);  // Process numbers come round again.
    descriptor_ = ::open(staged_.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    require(descriptor_ >= 0);
    if (fs::exists(earlier)) fs::permissions(staged_, earlier.permissions(), error);
  }

  File(const File&) = delete;
  File& operator=(const File&) = delete;

  ~File() {
    if (descriptor_ >= 0) ::close(descriptor_);
    if (!staged_.empty()) ::unlink(staged_.c_str());
  }

  void append(std::string_view bytes) {
    buffer_ += bytes;
    if (buffer_.size() < kBufferBytes) return;
    flush();
#ifdef __linux__
    // Only a hint: the disk sets to work now, and leaves finish() little to wait for.
    ::sync_file_range(descriptor_, 0, 0, SYNC_FILE_RANGE_WRITE);
#endif
  }

  /// Some file systems report a full disk only here.
  void finish() {
    flush();
    require(staged_.empty() || ::fsync(descriptor_) == 0 || errno == EINVAL);
    require(::close(std::exchange(descriptor_, -1)) == 0);
  }

  /// Adds the folder that this changes to `changed`.
  void move_into_place(std::set<fs::path>& changed) {
    if (staged_.empty()) return;
    changed.insert(target_.parent_path());
    require(::rename(staged_.c_str(), target_.c_str()) == 0);
    staged_.clear();
  }

 private:
  void require(bool done) const {
    if (!done) throw std::system_error(errno, std::generic_category(), "cannot write " + shown_);
  }

  void flush() {
    for (std::string_view rest = buffer_; !rest.empty();) {
      const ssize_t written = ::write(descriptor_, rest.data(), rest.size());
      require(written >= 0 || errno == EINTR);
      if (written > 0) rest.remove_prefix(written);
    }
    buffer_.clear();
  }

  std::string shown_;
  fs::path target_;
  fs::path staged_;
  int descriptor_ = -1;
  std::string buffer_;
};

OutputFiles::OutputFiles() = default;
OutputFiles::~OutputFiles() = default;

ByteSink OutputFiles::open(const fs::path& path) {
  File* file = files_.emplace_back(std::make_unique<File>(path)).get();
  return [file](std::string_view bytes) { file->append(bytes); };
}

void OutputFiles::remove(fs::path path) { stale_.push_back(std::move(path)); }

void OutputFiles::commit() {
  for (const auto& file : files_) file->finish();
  std::set<fs::path> folders;
  for (const auto& file : files_) file->move_into_place(folders);
  for (const fs::path& folder : folders) sync_folder(folder);
  for (const fs::path& path : stale_) fs::remove(path);
  files_.clear();
  stale_.clear();
}

void write_file(const fs::path& path, std::string_view bytes) {
  OutputFiles files;
  files.write(path, bytes);
  files.commit();
}

}  // namespace amore
