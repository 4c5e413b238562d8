#!/usr/bin/env python3
"""Draws NAME.png for each fitted example in the current folder: the first rows of its data, coloured by mode."""

import csv
import json
from pathlib import Path

import matplotlib.pyplot as plt

COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9"]
ROWS = {"thermostat": 600, "drive": 800, "step-test": 400, "epidemic": 730, "particles": 150}


def table(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def draw(name: str, count: int) -> None:
    job = json.loads(Path(f"{name}.json").read_text())
    rows, modes = table(Path(job["data"]["path"])), table(Path(job["output"], "segments.csv"))
    shown = [(row, int(mode["mode"])) for row, mode in zip(rows, modes, strict=True) if row.get("series", "0") == "0"]
    colours = [COLOURS[mode] for _, mode in shown]

    def column(key: str) -> list[float]:
        return [float(row[key]) for row, _ in shown]

    states, inputs = job["data"]["states"], job["data"].get("inputs", [])
    if "object" in job["data"]:
        figure, axis = plt.subplots(figsize=(4, 3.2), layout="constrained")
        axis.scatter(column(states[0]), column(states[1]), c=colours, s=5)
        axis.set(xlabel=states[0], ylabel=states[1], aspect="equal")
    else:
        panels = len(states) + len(inputs)
        figure, axes = plt.subplots(
            panels, figsize=(7, 0.8 + 1.1 * panels), sharex=True, squeeze=False, layout="constrained"
        )
        for axis, key in zip(axes[:, 0], states + inputs, strict=True):
            axis.scatter(column("t")[:count], column(key)[:count], c=colours[:count] if key in states else "grey", s=3)
            axis.set_ylabel(key)
        axes[-1, 0].set_xlabel("t")
    figure.savefig(f"{name}.png", dpi=90)


if __name__ == "__main__":
    for example in ROWS.items():
        draw(*example)
