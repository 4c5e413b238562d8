"""Finds the modes of a switching system, a sparse ODE for each, and when they switch.

`Amore` is the estimator, and `amore.kernels` has the inference kernels on NumPy arrays. `amore.torch` has them for
PyTorch, and is imported only when asked for.
"""

from amore import _threads  # noqa: F401  # isort: skip
from amore import _core, kernels
from amore._core import InputError
from amore._data import generate
from amore._estimator import Amore, TrustWarning
from amore._live import LiveFilter, Reading
from amore._read import read
from amore._results import Forecast, Simulation
from amore._sklearn import NotFittedError

__version__ = _core.version
__all__ = [
    "Amore",
    "Forecast",
    "InputError",
    "LiveFilter",
    "NotFittedError",
    "Reading",
    "Simulation",
    "TrustWarning",
    "generate",
    "kernels",
    "read",
]
