#!/usr/bin/env python3
"""How the time and memory of reading each format grow at ten times the rows. Needs SciPy, h5py and openpyxl."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from rivals.costs import cost
from scipy.io import savemat, wavfile

Writer = Callable[[pd.DataFrame, Path], object]


def write_hdf5(table: pd.DataFrame, path: Path) -> None:
    with h5py.File(path, "w") as file:
        for name in table:
            file[name] = table[name].to_numpy()


def write_pairs(table: pd.DataFrame, path: Path) -> None:
    path.write_text("".join(f"t: {t}, x: {x}, y: {y}\n" for t, x, y in table.to_numpy().tolist()))


def write_labview(table: pd.DataFrame, path: Path) -> None:
    header = "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\n"
    path.write_text(header + table.rename(columns={"t": "X_Value"}).to_csv(sep="\t", index=False))


def write_long(table: pd.DataFrame, path: Path) -> None:
    table.melt("t", var_name="signal").sort_values("t", kind="stable").to_csv(path, index=False)


WRITERS: dict[str, Writer] = {
    "plain.csv": lambda table, path: table.to_csv(path, index=False),
    "long.csv": write_long,
    "pairs.log": write_pairs,
    "labview.lvm": write_labview,
    "workbook.xlsx": lambda table, path: table.to_excel(path, index=False),
    "arrays.h5": write_hdf5,
    "struct.mat": lambda table, path: savemat(path, {"run": {name: table[name].to_numpy() for name in table}}),
    "sound.wav": lambda table, path: wavfile.write(path, 100, table[["x", "y"]].to_numpy(np.float32)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000, help="in the smaller file")
    parser.add_argument("--program", default="build/bin/amore-run")
    args = parser.parse_args()
    print("| File | Seconds | Over a tenth's | Peak MB | Over a tenth's |\n| --- | ---: | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        for name, write in WRITERS.items():
            costs = []
            for rows in (args.rows, 10 * args.rows):
                time = np.arange(rows) / 100
                write(pd.DataFrame({"t": time, "x": np.sin(time), "y": np.cos(time)}), Path(folder, name))
                costs.append(cost(name, [args.program, "check", "-q", str(Path(folder, name))], repeats=3)[1:])
            (few_seconds, few_peak), (seconds, peak) = costs
            print(f"| {name} | {seconds:.2g} | {seconds / few_seconds:.1f} | {peak:.0f} | {peak / few_peak:.1f} |")


if __name__ == "__main__":
    main()
