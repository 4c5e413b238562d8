#!/usr/bin/env python3
"""The time and memory of default fits by this build of amore-run, over those by another, in one run."""

import argparse
import os
import tempfile
from pathlib import Path

from rivals.costs import cost
from rivals.fits import Program

# A name, the system and its settings, and how many turns each build gets.
WORK: list[tuple[str, str, dict[str, float], int]] = [
    ("Hopper", "hopper", {}, 15),
    ("Hopper, 5% noise", "hopper", {"noise": 0.05}, 5),
    ("Lorenz, 5% noise", "lorenz", {"noise": 0.05}, 15),
    ("Lorenz, 10,000,000 rows", "lorenz", {"series": 10_000, "rows": 1000, "noise": 1e-6}, 2),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the other build's amore-run")
    parser.add_argument("--program", type=Path, default=Path("build/bin/amore-run"))
    args = parser.parse_args()
    print("| Default fit | Seconds | Of the other's | Peak MB | Of the other's |\n| --- | ---: | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        builds = [Program(path, Path(folder), os.cpu_count() or 1) for path in (args.program, args.other)]
        for name, system, settings, count in WORK:
            data = builds[0].generate(system, **settings)
            # They take turns, so that a change in the machine's load falls on both alike.
            turns = [[cost(name, build.fit_command(data, {}))[1:] for build in builds] for _ in range(count)]
            (seconds, peak), (other_seconds, other_peak) = (min(runs) for runs in zip(*turns, strict=True))
            print(f"| {name} | {seconds:.3g} | {seconds / other_seconds:.2f} | {peak:.0f} | {peak / other_peak:.2f} |")


if __name__ == "__main__":
    main()
