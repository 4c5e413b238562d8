"""The equations in SymPy and CasADi. They are built from the terms' trees, so no name is ever parsed as code."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from amore import _core

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "negate": operator.neg,
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
}


def _equations(
    model: _core.Model, mode: int, library: Any, symbols: Sequence[Any], special: Mapping[str, Callable[..., Any]]
) -> tuple[list[Any], list[Any]]:
    """The rates, and what the recorded columns hold. `special` has `number`, and what `library` spells otherwise."""
    operations = _ARITHMETIC | dict(special)

    def build(tree: Sequence[Any]) -> Any:
        name, *operands = tree
        if name == "number":
            return operations[name](int(operands[0]) if operands[0].is_integer() else operands[0])
        if name == "variable":
            return symbols[operands[0]]
        return (operations.get(name) or getattr(library, name))(*map(build, operands))

    number = operations["number"]
    sums = [
        sum((number(float(row[p])) * build(model.tree(int(p))) for p in np.flatnonzero(row)), number(0))
        for row in model.coefficients()[mode]
    ]
    return sums[: model.states], [symbols[m] + added for m, added in enumerate(sums[model.states :])]


def sympy_equations(model: _core.Model, recorded: bool) -> list[dict[Any, Any]]:
    import sympy

    symbols = [sympy.Symbol(name) for name in model.variables]
    special = {
        "number": lambda x: sympy.Integer(x) if isinstance(x, int) else sympy.Float(x),
        "sqrt": lambda x: sympy.sqrt(sympy.Max(x, 0)),
        "abs": sympy.Abs,
        "min": sympy.Min,
        "max": sympy.Max,
    }
    modes = (_equations(model, mode, sympy, symbols, special) for mode in range(len(model.coefficients())))
    return [dict(zip(symbols, parts[recorded], strict=False)) for parts in modes]


def casadi_function(model: _core.Model, mode: int) -> Any:
    import casadi

    x, u, t = casadi.SX.sym("x", model.states), casadi.SX.sym("u", len(model.delays)), casadi.SX.sym("t")
    special = {
        "number": casadi.SX,
        "sqrt": lambda value: casadi.sqrt(casadi.fmax(value, 0)),
        "abs": casadi.fabs,
        "min": casadi.fmin,
        "max": casadi.fmax,
    }
    parts = _equations(model, mode, casadi, [*x.elements(), *u.elements(), t], special)
    outputs = [casadi.vertcat(*part) for part in parts]
    return casadi.Function(f"mode_{mode}", [x, u, t], outputs, ["x", "u", "t"], ["rate", "y"])
