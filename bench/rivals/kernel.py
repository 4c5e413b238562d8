"""Forward-backward against its peers."""

from pathlib import Path

import numpy as np

from rivals import jax_scan, numba_loops, ours, plain_hmm, torch_loop
from rivals.timing import Comparison, best_times
from rivals.workloads import Runner, Smoothed, Workload

# Of each result's largest element. Peers sum in single precision, the long series over a million steps.
TOLERANCE = 5e-3


def check_agreement(name: str, theirs: Smoothed, wanted: Smoothed) -> None:
    for field, value, expected in zip(Smoothed._fields, theirs, wanted, strict=True):
        if value is None or expected is None:
            continue
        error = np.abs(np.asarray(value) - expected).max() / np.abs(expected).max()
        if not error < TOLERANCE:
            raise SystemExit(f"{name} disagrees with us on {field}, by {error:.2g} of its largest element")


def compare(workload: Workload, library: Path, threads: int) -> Comparison:
    chain = workload.draw()
    peers: dict[str, Runner] = {"Numba": numba_loops.prepare(chain), "JAX": jax_scan.prepare(chain)}
    if workload.steps <= 10_000:
        peers["PyTorch"] = torch_loop.prepare(chain)
    if workload.is_plain:
        peers |= {"dynamax": plain_hmm.prepare_dynamax(chain), "hmmlearn": plain_hmm.prepare_hmmlearn(chain)}

    run = ours.prepare(library, chain, threads)
    wanted = run()
    for name, peer in peers.items():
        check_agreement(f"On {workload.name}, {name}", peer(), wanted)  # This also compiles it.

    times = best_times({"ours": run, "alone": ours.prepare(library, chain, 1), **peers})
    own, alone = times.pop("ours"), times.pop("alone")
    shape = f"{workload.batch}, {workload.steps:,}, {workload.modes}, {workload.counts}"
    return Comparison(f"{workload.name} ({shape})", own, times, f"{alone / own:.2f}")
