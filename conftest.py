"""Settings for every test, doctest and chapter."""

import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import fcore

os.environ.setdefault("MPLBACKEND", "agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _offline(doctest_namespace: dict[str, object], monkeypatch: pytest.MonkeyPatch) -> None:
    doctest_namespace.update(fcore=fcore, np=np, pd=pd)
    monkeypatch.setenv("FCORE_OFFLINE", "1")
