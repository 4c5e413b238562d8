"""The `amore-run` that pip installs, which hands over to the program inside the package."""

import os
import signal
import sys
from pathlib import Path
from typing import NoReturn

PROGRAM = Path(__file__).parent / "bin" / "amore-run"


def main() -> NoReturn:
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and the program would inherit that.
    os.environ.setdefault("AMORE_PYTHON", sys.executable)  # For the formats that Python reads.
    os.execv(PROGRAM, ["amore-run", *sys.argv[1:]])
