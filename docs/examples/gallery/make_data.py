#!/usr/bin/env python3
"""Writes thermostat.csv, drive.csv and step-test.csv into the current folder. It needs nothing but Python."""

import csv
import math
import random
from collections.abc import Iterator

SUBSTEPS = 200
Rows = Iterator[tuple[float, ...]]


def thermostat(draw: random.Random) -> Rows:
    """A heater warms a core, and the core the room. Only the room's temperature is recorded."""
    step = 0.1
    for series in range(6):
        room, core, on = draw.uniform(14, 24), draw.uniform(15, 40), True
        for row in range(600):
            yield series, round(row * step, 6), room + draw.gauss(0, 0.01)
            for _ in range(SUBSTEPS):
                on = room < 19 or (on and room < 21)
                to_room, to_core = 0.1 * (core - room) - 0.1 * (room - 10), 12 * on - 0.5 * (core - room)
                room, core = room + step / SUBSTEPS * to_room, core + step / SUBSTEPS * to_core


def drive(draw: random.Random) -> Rows:
    """A force moves a carriage against viscous and Coulomb friction. Its speed is recorded."""
    step, speed = 0.01, 0.0
    for row in range(4000):
        time = row * step
        force = 6 * math.sin(2.1 * time) + 2 * math.sin(5.3 * time)
        yield round(time, 6), speed + draw.gauss(0, 0.001), force
        for _ in range(SUBSTEPS):
            speed += step / SUBSTEPS * (force - 1.5 * speed - math.copysign(0.8, speed))


def step_test(draw: random.Random) -> Rows:
    """A flow follows a valve with a gain of 2, a time constant of 8 s and a dead time of 3 s."""
    step, late, flow, valves = 0.5, 6, 0.0, [0.0]
    for row in range(800):
        valves.append(round(draw.uniform(0, 1), 2) if row % 80 == 20 else valves[-1])
        yield row * step, flow + draw.gauss(0, 0.005), valves[-1]
        felt = valves[max(len(valves) - 1 - late, 0)]
        flow = 2 * felt + (flow - 2 * felt) * math.exp(-step / 8)


def main() -> None:
    for name, header, rows in (
        ("thermostat", ["series", "t", "T"], thermostat),
        ("drive", ["t", "v", "force"], drive),
        ("step-test", ["t", "flow", "valve"], step_test),
    ):
        with open(f"{name}.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([header, *rows(random.Random(0))])


if __name__ == "__main__":
    main()
