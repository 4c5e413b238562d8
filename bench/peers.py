#!/usr/bin/env python3
"""Times AMORE's kernels and whole fits beside their peers, and prints the tables as Markdown.

It builds what it needs, and installs missing peers from PyPI into an environment inside the build folder.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
REQUIREMENTS = ROOT / "bench/rivals/requirements.txt"
PAGE = ROOT / "docs/performance.md"
PARTS = ["kernel", "innovations", "fits", "costs"]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hopper", nargs="?", type=Path, help="a CSV of series, t, l, v, mode; generated if not given")
    parser.add_argument("--build", type=Path, default=ROOT / "build", help="the build folder")
    parser.add_argument("--no-build", action="store_true", help="use the build folder as it is")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--workloads", nargs="+", metavar="NAME", help="only these of the kernel's")
    parser.add_argument("--rows", nargs="+", type=int, default=[10**5, 10**6, 10**7], help="the sizes to cost")
    parser.add_argument("--write-docs", action="store_true", help="put the tables and the chart in docs/")
    return parser.parse_args()


def ensure_peers(build: Path) -> None:
    try:
        for name in REQUIREMENTS.read_text().split():
            metadata.version(name)
    except metadata.PackageNotFoundError:
        python = build.resolve() / "peers/bin/python"
        subprocess.run([sys.executable, "-m", "venv", python.parent.parent], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", REQUIREMENTS], check=True)
        os.execv(python, [str(python), *sys.argv])


def build_ours(build: Path) -> None:
    subprocess.run(["cmake", "-S", ROOT, "-B", build], check=True, stdout=sys.stderr)
    targets = ["--target", "amore_kernels_shared", "amore-run"]
    subprocess.run(
        ["cmake", "--build", build, "--parallel", str(os.cpu_count()), *targets], check=True, stdout=sys.stderr
    )


def describe_machine(threads: int) -> str:
    cpuinfo = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", cpuinfo)
    vectors = "AVX-512" if "avx512f" in cpuinfo else "AVX2" if "avx2" in cpuinfo else platform.machine()
    peers = ("numba", "jax", "torch", "dynamax", "hmmlearn", "pysindy")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in peers)
    return f"{model[1] if model else platform.machine()}, {threads} cores, {vectors}.\nPeers: {versions}."


def main() -> None:
    arguments = parse_arguments()
    if not arguments.no_build:
        build_ours(arguments.build)
    ensure_peers(arguments.build)
    threads = len(os.sched_getaffinity(0))  # JAX takes every core it may, so all do; taskset narrows that.
    os.environ.update(JAX_PLATFORMS="cpu", OMP_NUM_THREADS=str(threads), NUMBA_NUM_THREADS=str(threads))
    from rivals import costs, fits, report
    from rivals.workloads import WORKLOADS

    sections, comparisons = [], []

    def show(section: str) -> None:
        sections.append(section)
        print(section, end="\n\n", flush=True)

    show(describe_machine(threads))
    library = arguments.build / "lib/libamore_kernels.so"
    if "kernel" in arguments.parts:
        from rivals import kernel

        chosen = [w for w in WORKLOADS if arguments.workloads is None or w.name in arguments.workloads]
        comparisons += [kernel.compare(w, library, threads) for w in chosen]
        show(report.comparison_table(comparisons, "Forward-backward (B, T, K, D)", "Gain from threads"))

    if "innovations" in arguments.parts:
        from rivals.innovations import kernel as innovations
        from rivals.innovations import workloads

        filters = [innovations.compare(w, library, threads) for w in workloads.WORKLOADS]
        comparisons += filters
        show(report.comparison_table(filters, "Innovations (B, T, M)", "Gain from threads"))

    with tempfile.TemporaryDirectory() as folder:
        program = fits.Program(arguments.build / "bin/amore-run", Path(folder), threads)
        if "fits" in arguments.parts:
            whole = [fits.hopper(program, arguments.hopper), fits.lorenz(program)]
            comparisons += whole
            show(report.comparison_table(whole, "Whole fit", "Quality"))
        if "costs" in arguments.parts:
            measured = [*costs.by_recipe(program, arguments.hopper), *costs.by_size(program, arguments.rows)]
            measured += [*costs.many_scenes(program), *costs.by_ranks(program)]
            rows = ([name, *map(report.figure, figures)] for name, *figures in measured)
            show(report.table(["Whole fit, from the file to the results", "Seconds", "Peak MB"], rows))

    if arguments.write_docs:
        report.draw_chart(comparisons, PAGE.with_suffix(".svg"))
        before, opening, rest = PAGE.read_text().partition("<!-- results -->\n")
        PAGE.write_text(before + opening + "\n\n".join(sections) + rest[rest.index("\n<!-- end -->") :])


if __name__ == "__main__":
    main()
