"""The time and memory of whole fits, against our own: by recipe, threads, size, and the number of MPI ranks."""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from rivals.fits import Program

# Linux counts a parent's memory into its child's peak, so a small process does the measuring.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


# What was fitted, its seconds, and the peak megabytes of its largest process.
Cost = tuple[str, float, float]


def cost(name: str, command: list[str], repeats: int = 1) -> Cost:
    environment = os.environ | {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    outputs = (
        subprocess.check_output([sys.executable, "-S", "-c", MEASURE, *command], env=environment)
        for _ in range(repeats)
    )
    seconds, megabytes = min(tuple(map(float, output.split())) for output in outputs)
    return name, seconds, megabytes


def in_turns(commands: dict[str, list[str]]) -> Iterator[Cost]:
    """The quickest of three. They take turns, so that a change in the machine's mood falls on all alike."""
    turns = [[cost(name, command) for name, command in commands.items()] for _ in range(3)]
    yield from (min(runs) for runs in zip(*turns, strict=True))


def by_recipe(program: Program, hopper: Path | None) -> Iterator[Cost]:
    path = hopper or program.generate("hopper")
    paper: dict[str, object] = {"data.labels": "mode", "train.recipe": "paper"}
    commands = {}
    for threads in (1, program.threads):
        first, second = (replace(program, threads=threads).command(output, paper, path) for output in ("one", "two"))
        both = f"{shlex.join(first)} & {shlex.join(second)} && wait $!"
        commands[f"Hopper, `paper` recipe, `threads` of {threads}"] = first
        commands[f"Twice at once, `threads` of {threads}"] = ["sh", "-c", both]
    yield from in_turns(commands)
    yield cost("Hopper, default", program.fit_command(path, {}), repeats=3)


def by_size(program: Program, sizes: list[int]) -> Iterator[Cost]:
    for rows in sizes:
        path = program.generate("lorenz", series=rows // 1000, rows=1000, noise=1e-6)
        yield cost(f"Lorenz, {rows:,} rows of 3 states", program.fit_command(path, {}))


def many_scenes(program: Program) -> Iterator[Cost]:
    path = program.generate("particles", series=4928)
    settings: dict[str, object] = {"model.type": "amore-mio", "model.degree": 3, "model.max_modes": 5}
    yield cost("Particles, 4,928 scenes, AMORE-MIO", program.fit_command(path, settings))


def by_ranks(program: Program) -> Iterator[Cost]:
    """One thread to a rank, on the same rows as eight files and as one."""
    if shutil.which("mpirun") is None:
        return
    whole = program.generate("hopper", series=24_000)
    table = pd.read_csv(whole)
    for part, rows in table.groupby(table["series"] // 3000):
        rows.to_csv(whole.with_name(f"part{part}.csv"), index=False)
    for form, path in {"8 files": whole.with_name("part*.csv"), "one file": whole}.items():
        command = replace(program, threads=1).fit_command(path, {"data.states": "l,v"})
        launchers = {f"Hopper, {len(table):,} rows in {form}, `mpirun -n {n}`": n for n in (1, program.threads)}
        yield from in_turns({name: ["mpirun", "-n", str(n), *command] for name, n in launchers.items()})
