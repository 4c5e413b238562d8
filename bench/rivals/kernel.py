"""Forward-backward against its peers."""

from pathlib import Path

from rivals import jax_scan, numba_loops, ours, plain_hmm, torch_loop
from rivals.timing import Comparison, race
from rivals.workloads import Runner, Workload

# Of each result's largest element. Peers sum in single precision, the long series over a million steps.
TOLERANCE = 5e-3


def compare(workload: Workload, library: Path, threads: int) -> Comparison:
    chain = workload.draw()
    peers: dict[str, Runner] = {"Numba": numba_loops.prepare(chain), "JAX": jax_scan.prepare(chain)}
    if workload.steps <= 10_000:
        peers["PyTorch"] = torch_loop.prepare(chain)
    if workload.is_plain:
        peers |= {"dynamax": plain_hmm.prepare_dynamax(chain), "hmmlearn": plain_hmm.prepare_hmmlearn(chain)}

    own = ours.prepare(library, chain, threads), ours.prepare(library, chain, 1)
    shape = f"{workload.batch}, {workload.steps:,}, {workload.modes}, {workload.counts}"
    return race(f"{workload.name} ({shape})", own, peers, TOLERANCE)
