"""The innovations against their peers."""

from pathlib import Path

from rivals.innovations import jax_scan, numba_loops, ours
from rivals.innovations.workloads import Workload
from rivals.timing import Comparison, race

TOLERANCE = 1e-9


def compare(workload: Workload, library: Path, threads: int) -> Comparison:
    problem = workload.draw()
    peers = {"Numba": numba_loops.prepare(problem), "JAX": jax_scan.prepare(problem)}
    own = ours.prepare(library, problem, threads), ours.prepare(library, problem, 1)
    return race(workload.name, own, peers, TOLERANCE)
