#!/usr/bin/env python3
"""Fails if an include points against the order of the layers, or a file lies loose in models/."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

# What each top-level folder may include, beside itself.
LAYERS = {
    "kernels": [],
    "core": [],
    "autodiff": ["kernels"],
    "models": ["kernels", "core", "autodiff"],
    "tools": ["kernels", "core", "autodiff", "models"],
}
# Each folder of models/ may include those before it.
MODELS = [
    "model",
    "dynamics",
    "inference",
    "estimate",
    "train",
    "automaton",
    "forecast",
    "search",
    "assess",
    "interacting",
    "systems",
    "fit",
]


def may_include(source: Path, header: Path) -> bool:
    layer = "kernels" if header.parts[0] == "amore" else header.parts[0]
    if layer != source.parts[0]:
        return layer in LAYERS[source.parts[0]]
    return layer != "models" or MODELS.index(Path(header.parts[1]).stem) <= MODELS.index(Path(source.parts[1]).stem)


def faults(root: Path) -> Iterator[str]:
    for layer in LAYERS:
        for path in sorted((root / layer).rglob("*")):
            source = path.relative_to(root)
            if source.suffix not in {".h", ".hpp", ".cpp", ".cu", ".cuh"}:
                continue
            if layer == "models" and source.parts[1] not in [*MODELS[:-1], "fit.hpp", "fit.cpp"]:
                yield f"{source} is in none of the folders of models/"
                continue
            for header in re.findall(r'^#include "(.+)"', path.read_text(), re.MULTILINE):
                if not header.endswith(".inc") and not may_include(source, Path(header)):
                    yield f"{source} may not include {header}"


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(__file__).resolve().parent.parent)) or None)
