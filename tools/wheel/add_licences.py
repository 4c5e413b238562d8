"""add_licences.py WHEEL PREFIX FOLDER: copies a wheel into FOLDER, with the licences of the conda packages in it."""

import json
import re
import shutil
import sys
from pathlib import Path

from auditwheel.wheeltools import InWheel

# These are compiled in, and leave no file of their own.
COMPILED_IN = {"cli11", "eigen", "nlohmann_json", "libstdcxx"}


def library_name(file: str) -> str:
    """`libhdf5` of `lib/libhdf5.so.310`, and of `libhdf5-0a1b2c3d.so.310` as auditwheel names it."""
    return re.sub(r"(-[0-9a-f]{8})?\.so.*", "", Path(file).name)


def main(wheel: Path, prefix: Path, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    with InWheel(wheel, folder.resolve() / wheel.name) as root:
        bundled = {library_name(file.name) for file in root.rglob("lib*.so*")}
        licences = next(root.glob("*.dist-info")) / "licenses" / "bundled"
        licences.mkdir(parents=True)
        lines = []
        for record in sorted((prefix / "conda-meta").glob("*.json")):
            package = json.loads(record.read_text())
            libraries = {library_name(file) for file in package["files"] if re.match(r"lib/[^/]+\.so\.", file)}
            if package["name"] not in COMPILED_IN and not libraries & bundled:
                continue
            lines.append(f"{package['name']} {package['version']}: {package['license']}\n")
            if (texts := Path(package["extracted_package_dir"], "info/licenses")).is_dir():
                shutil.copytree(texts, licences / package["name"])
        (licences / "README").write_text(
            "This wheel holds these packages, as conda-forge builds them.\n\n" + "".join(lines)
        )
    print(folder / wheel.name)


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
