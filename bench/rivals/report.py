"""The tables and the chart of docs/performance.md."""

from collections.abc import Iterable
from pathlib import Path

from rivals.timing import Comparison


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [header, ["---"] + ["---:"] * (len(header) - 1), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def peers_of(comparisons: list[Comparison]) -> list[str]:
    return list(dict.fromkeys(peer for comparison in comparisons for peer in comparison.peers))


def comparison_table(comparisons: list[Comparison], subject: str, note: str) -> str:
    peers = peers_of(comparisons)

    def row(c: Comparison) -> list[str]:
        ratios = [f"{figure(c.peers[peer] / c.ours)}×" if peer in c.peers else "" for peer in peers]
        return [c.name, figure(c.ours * 1e3), *ratios, c.note]

    return table([subject, "AMORE, ms", *peers, note], map(row, comparisons))


def draw_chart(comparisons: list[Comparison], path: Path) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "amore", "font.size": 9})
    chart = Figure(figsize=(7.5, 0.36 * len(comparisons) + 1.2), layout="constrained")
    axes = chart.subplots()
    for peer, marker in zip(peers_of(comparisons), "osD^vP", strict=False):
        points = [(c.peers[peer] / c.ours, row) for row, c in enumerate(comparisons) if peer in c.peers]
        axes.scatter(*zip(*points, strict=True), label=peer, marker=marker, zorder=3)
    axes.axvline(1, color="black", linewidth=1)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.set_xlabel("The peer's time over AMORE's: to the right of the line, AMORE is faster")
    axes.set_yticks(range(len(comparisons)), [c.name for c in comparisons])
    axes.invert_yaxis()
    axes.grid(color="0.9")
    chart.legend(loc="outside upper center", ncols=6, frameon=False)
    chart.savefig(path, metadata={"Date": None})
