"""These tests run against the installed package: `pip install '.[test]' && pytest tests/tools/python`."""

import subprocess
import sysconfig
from pathlib import Path

import pandas as pd
import pytest

import amore


@pytest.fixture(scope="session")
def amore_run():
    """Calls the amore-run that came with the package."""

    def run(*arguments):
        program = Path(sysconfig.get_path("scripts")) / "amore-run"
        return subprocess.run([program, *arguments], check=True, capture_output=True, text=True).stdout

    return run


@pytest.fixture(scope="session")
def frame():
    return pd.DataFrame(amore.generate("hopper", series=6, rows=150))


@pytest.fixture(scope="session")
def model(frame):
    return amore.Amore(seed=3).fit(frame)
