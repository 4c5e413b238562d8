#!/usr/bin/env python3
"""Profiles default fits of noisy data on one thread with perf, and prints the share of their time inside kernels/.

The whole process counts, from loading to the report. A sample is inside if its function is in a namespace of kernels/,
so the time that a kernel spends in the C library or the operating system counts against it.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SAMPLES_PER_SECOND = 10_000
INSIDE = re.compile(r"(\w+ )?amore::(kernels|ops)::")


def output_of(*command: str | Path) -> str:
    done = subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "1"}, capture_output=True, text=True)
    if done.returncode != 0:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


def profile(program: Path, folder: Path) -> Counter[str]:
    """The nanoseconds that one fit of the folder's data spends in each function."""
    record = folder / "perf.data"
    fit: list[str | Path] = [program, folder / "data.csv", "-o", folder / "fit", "-s", "data.labels=mode"]
    output_of("perf", "record", "-e", "cpu-clock", "-F", str(SAMPLES_PER_SECOND), "-o", record, *fit)
    spent: Counter[str] = Counter()
    for line in output_of("perf", "script", "-i", record, "-F", "period,ip,sym").splitlines():
        period, _, function = line.split(maxsplit=2)
        spent[function] += int(period)
    return spent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=ROOT / "build/bin/amore-run")
    parser.add_argument("--systems", nargs="+", default=["hopper", "lorenz"])
    parser.add_argument("--noise", type=float, default=0.05, help="as a share of each state's standard deviation")
    parser.add_argument("--repeats", type=int, default=3, help="the fits to average over")
    parser.add_argument("--outside", type=int, default=0, metavar="N", help="list the N costliest other functions")
    arguments = parser.parse_args()
    if shutil.which("perf") is None:
        sys.exit("perf is not installed: on Debian it is in the package linux-perf")

    for system in arguments.systems:
        with tempfile.TemporaryDirectory() as folder:
            settings = ["-s", f"generate.system={system}", "-s", f"generate.noise={arguments.noise}"]
            output_of(arguments.program, "-t", "generate", "-o", folder, *settings)
            spent = sum((profile(arguments.program, Path(folder)) for _ in range(arguments.repeats)), Counter[str]())
        outside = Counter({function: time for function, time in spent.items() if not INSIDE.match(function)})
        share, seconds = 1 - outside.total() / spent.total(), spent.total() / arguments.repeats / 1e9
        print(f"{system}: {share:.1%} of {seconds:.3f} s inside kernels/")
        for function, time in outside.most_common(arguments.outside):
            print(f"  {time / spent.total():5.1%}  {function[:100]}")


if __name__ == "__main__":
    main()
