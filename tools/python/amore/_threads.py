"""Loads the extension module with OpenMP's idle threads set to sleep soon, as they do in amore-run.

OpenMP reads its settings once, as it is loaded. The user's own win, and the environment is left as it was.
"""

import importlib
import os

if "OMP_WAIT_POLICY" not in os.environ and "GOMP_SPINCOUNT" not in os.environ:
    os.environ["GOMP_SPINCOUNT"] = "3000"
    try:
        importlib.import_module("amore._core")
    finally:
        del os.environ["GOMP_SPINCOUNT"]
