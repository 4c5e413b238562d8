#!/usr/bin/env python3
"""Runs clang-tidy on every C and C++ source, in the batches that a build folder compiles them in."""

import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def units(build: Path) -> list[Path]:
    """The build's translation units that hold our sources, and then each source that the build leaves out."""
    listed = subprocess.check_output(["git", "ls-files", "-z", "*.c", "*.cpp"], cwd=ROOT, text=True)
    unseen = {ROOT / name for name in listed.split("\0") if name}
    found = []
    for entry in json.loads((build / "compile_commands.json").read_text()):
        unit = Path(entry["file"]).resolve()
        held = {unit}
        if unit.parent.name == "Unity":
            held = {Path(name).resolve() for name in re.findall(r'#include "(.*)"', unit.read_text())}
        if held & unseen:
            found.append(unit)
            unseen -= held
    return found + sorted(unseen)


def main() -> int:
    build = Path(sys.argv[1]).resolve()
    command = ["clang-tidy", "--quiet", f"-p={build}", f"--config-file={ROOT / '.clang-tidy'}"]
    # The flags are GCC's. A source outside the build borrows those of a neighbour, and may need our headers too.
    flags = ["-Wno-error", "-Wno-unknown-warning-option", f"-I{ROOT}", f"-I{ROOT / 'kernels/include'}"]
    # This clang-tidy brings no omp.h, so it falls back on the system Clang's.
    flags.append(f"-idirafter{subprocess.check_output(['clang', '-print-resource-dir'], text=True).strip()}/include")
    command += [f"--extra-arg={flag}" for flag in flags]

    def check(unit: Path) -> bool:
        done = subprocess.run([*command, str(unit)], capture_output=True, text=True, check=False)
        if done.returncode:
            print(done.stdout + done.stderr, flush=True)
        return done.returncode == 0

    with ThreadPoolExecutor(int(os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL", os.cpu_count() or 1))) as pool:
        verdicts = list(pool.map(check, units(build)))
    print(f"clang-tidy: {sum(verdicts)} of {len(verdicts)} units are clean")
    return 0 if verdicts and all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
