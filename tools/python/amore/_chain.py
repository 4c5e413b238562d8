"""What the NumPy and the PyTorch kernels share: the check of shapes, on which the C++ side's bare addresses rely."""

from collections.abc import Sequence

from amore import _core

Shape = Sequence[int]


def shaped_call(
    emission: Shape,
    transition: Shape,
    stay: Shape,
    initial: Shape,
    lengths: Shape | None,
    *,
    double: bool,
    any_count: bool,
) -> _core.Call:
    """A call for arrays of these shapes, or a ValueError that names the one that does not fit."""
    if len(emission) != 3:
        raise ValueError(f"log_emission must be [B, T, K], not {list(emission)}")
    batch, steps, modes = emission
    if list(transition) not in ([modes, modes], [batch, steps, modes, modes]):
        expected = f"{[modes, modes]} or {[batch, steps, modes, modes]}"
        raise ValueError(f"log_transition must be {expected}, not {list(transition)}")
    if len(stay) != 2 or stay[0] != modes:
        raise ValueError(f"stay must be [{modes}, D], not {list(stay)}")
    if list(initial) != [modes]:
        raise ValueError(f"log_initial must be [{modes}], not {list(initial)}")
    if lengths is not None and list(lengths) != [batch]:
        raise ValueError(f"lengths must be [{batch}], not {list(lengths)}")
    call = _core.Call()
    call.set_shape(batch, steps, modes, stay[1], is_double=double, per_step=len(transition) == 4, any_count=any_count)
    return call
