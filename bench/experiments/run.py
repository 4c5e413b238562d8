#!/usr/bin/env python3
"""Runs the paper's experiments through amore-run, and writes the tables of docs/experiments.md.

Each trial's figures are cached as it ends, so a run can be stopped and taken up again. Seeds go in the outer loop:
a run that is cut short has covered every row with fewer seeds.
"""

import argparse
import json
import re
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scores import Figures
from tables import TABLES, Table
from trials import METHODS, Setting, Trial

ROOT = Path(__file__).resolve().parents[2]
METHOD_NAMES = {
    "hold": "Hold the last value",
    "sindy": "Hybrid-SINDy",
    "tape": "Tape alone",
    "paper": "`paper`",
    "auto": "**default**",
}
SHARES = {"nmi", "ari", "accuracy", "f1", "edge_auc"}
COUNTS = {"modes", "wrong_terms"}


class Cache:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, setting: Setting, method: str, seed: int) -> Path:
        return self.folder / setting.key() / f"{method}-{seed}.json"

    def store(self, path: Path, figures: Figures) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        partial.write_text(json.dumps({name: float(value) for name, value in figures.items()}, indent=1))
        partial.replace(path)

    def load(self, setting: Setting, method: str, seeds: int) -> list[Figures]:
        paths = (self.path(setting, method, seed) for seed in range(seeds))
        return [json.loads(path.read_text()) for path in paths if path.exists()]


def summary(figure: str, runs: Sequence[Figures]) -> str:
    """The mean and the standard deviation over seeds, which is left out where the seeds agree exactly."""
    if figure not in runs[0]:
        return ""
    values = np.array([run[figure] for run in runs])
    mean, spread = values.mean(), values.std(ddof=1) if np.ptp(values) else 0
    if figure in COUNTS:
        forms = ("{:.3g}", "{:.2g}")
    elif figure in SHARES or 0.01 <= mean < 1000:
        forms = ("{:.3f}", "{:.3f}")
    else:
        forms = ("{:.1e}", "{:.0e}")
    text = forms[0].format(mean) + (f" ± {forms[1].format(spread)}" if spread else "")
    return re.sub(r"e\+?(-?)0", r"e\1", text)


def markdown(table: Table, cache: Cache, seeds: int) -> str:
    headings = ["Setting", "Method", *table.columns, "Seeds"]
    rows = [headings, ["---"] * len(headings)]
    for block in table.blocks:
        first = len(rows)
        rows += [["", f"*Published: {name}*", *cells.split("|")] for name, cells in block.published.items()]
        for method in block.methods:
            runs = cache.load(block.setting, method, seeds)
            cells = [
                " / ".join(summary(f, runs) for f in figures) if runs else "" for figures in table.columns.values()
            ]
            rows.append(["", METHOD_NAMES[method], *cells, str(len(runs) or "not run")])
        rows[first][0] = block.label
    skip = 0 if any(block.label for block in table.blocks) else 1
    padded = (row + [""] * (len(headings) - len(row)) for row in rows)
    return "".join("| " + " | ".join(cell.strip() for cell in row[skip:]) + " |\n" for row in padded)


def write_page(page: Path, texts: dict[str, str]) -> None:
    text = page.read_text(encoding="utf-8")
    for name, table in texts.items():
        before, start, rest = text.partition(f"<!-- table {name} -->\n")
        _, end, after = rest.partition("<!-- end -->")
        if not end:
            sys.exit(f"{page} has no place for the table {name}")
        text = before + start + table + end + after
    page.write_text(text, encoding="utf-8")


def run_trials(tables: Sequence[Table], cache: Cache, options: argparse.Namespace) -> int:
    """Returns how many failed."""
    blocks = [block for table in tables for block in table.blocks]
    blocks = [block for block in blocks if block.setting.system != "salsa" or options.salsa]
    wanted = dict.fromkeys((b.setting, method) for method in options.methods for b in blocks if method in b.methods)
    failures = 0
    for seed in range(options.seeds):
        for setting, method in wanted:
            path = cache.path(setting, method, seed)
            if path.exists() and not options.again:
                continue
            print(f"{setting.key()}: {method}, seed {seed}", file=sys.stderr)
            with tempfile.TemporaryDirectory() as folder:
                trial = Trial(setting, seed, options.program.resolve(), Path(folder), options.salsa)
                try:
                    cache.store(path, trial.measure(method))
                except RuntimeError as error:
                    print(f"  failed: {error}", file=sys.stderr)
                    path.unlink(missing_ok=True)
                    failures += 1
    return failures


def main() -> int:
    names = [table.name for table in TABLES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=names, default=names)
    parser.add_argument("--methods", nargs="*", choices=METHODS, default=METHODS, help="to run; none to only print")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--program", type=Path, default=ROOT / "build/bin/amore-run")
    parser.add_argument("--cache", type=Path, default=ROOT / "build/experiments")
    parser.add_argument("--salsa", type=Path, help="the dancers' hips as a CSV file; without it those rows are not run")
    parser.add_argument("--again", action="store_true", help="run the chosen trials even if they are cached")
    parser.add_argument("--write", action="store_true", help="put the tables into docs/experiments.md")
    options = parser.parse_args()
    if options.methods and not options.program.is_file():
        parser.error(f"{options.program} does not exist: build it, or give --program")

    tables, cache = [table for table in TABLES if table.name in options.tables], Cache(options.cache)
    failures = run_trials(tables, cache, options)
    texts = {table.name: markdown(table, cache, options.seeds) for table in tables}
    print("\n".join(f"{name}\n\n{text}" for name, text in texts.items()))
    if options.write:
        write_page(ROOT / "docs/experiments.md", texts)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
