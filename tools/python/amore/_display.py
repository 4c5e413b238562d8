"""Progress, and plots. Matplotlib is not imported before it is needed."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amore import _core

# Okabe and Ito's colours, which the colour-blind can tell apart.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#000000")
_BAR_WIDTH = 30


def someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def draw_bar(stage: str, done: float) -> None:
    filled = "#" * int(done * _BAR_WIDTH)
    print(f"\r{stage:8}[{filled:.<{_BAR_WIDTH}}] {done:4.0%}", end="", file=sys.stderr, flush=True)


def erase_bar() -> None:
    print("\r" + " " * (_BAR_WIDTH + 16) + "\r", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress(wanted: bool | Callable[[str, float], Any] | None) -> Iterator[Callable[[str, float], Any]]:
    """What a fit reports to, for the estimator's parameter of this name."""
    bar = wanted is True or (wanted is None and someone_is_watching())
    try:
        yield wanted if callable(wanted) else draw_bar if bar else lambda stage, done: None
    finally:
        if bar:
            erase_bar()


def _show_once(figure: Any) -> None:
    """A notebook shows a cell's value, and then each figure that is still open."""
    from IPython.display import display
    from matplotlib import pyplot

    del figure._ipython_display_
    pyplot.close(figure)
    display(figure)


def plot_modes(model: _core.Model, recording: _core.Recording, modes: NDArray[np.int32], series: int, axes: Any) -> Any:
    from matplotlib import pyplot
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    numbers = recording.series()[:, 0]
    rows = np.flatnonzero(numbers == series)
    if len(rows) == 0:
        raise _core.InputError(f"there is no series {series}; the data has {numbers.max() + 1}")
    times = recording.times()[:, 0]
    rows = rows[np.argsort(times[rows], kind="stable")]
    names = model.variables[: model.states - model.latent]
    if axes is None:
        size = (8, 0.8 + 1.6 * len(names))
        figure, axes = pyplot.subplots(len(names), sharex=True, squeeze=False, figsize=size, layout="constrained")
        if "inline" in pyplot.get_backend():
            figure._ipython_display_ = functools.partial(_show_once, figure)
    axes = np.ravel(axes)
    if len(axes) != len(names):
        raise _core.InputError(f"expected axes for each of {names}, found {len(axes)}")

    for panel, name, values in zip(axes, names, recording.values()[rows].T, strict=False):
        # The cells of a column with a lower rate are joined, and any other line breaks at a gap.
        drawn = np.isfinite(values) | (np.isnan(values).mean() <= 0.25)
        points = np.column_stack([times[rows], values])[drawn]
        # A row's mode is the one that drove the step ending there.
        colours = [_COLOURS[mode % len(_COLOURS)] for mode in modes[rows[drawn][1:]]]
        panel.add_collection(LineCollection(list(np.stack([points[:-1], points[1:]], axis=1)), colors=colours))
        panel.autoscale()
        panel.set_ylabel(name, parse_math=False)
    axes[-1].set_xlabel("time")
    shown = np.unique(modes[rows])
    axes[0].legend(handles=[Line2D([], [], color=_COLOURS[k % len(_COLOURS)], label=f"mode {k}") for k in shown])
    return axes[0].figure
