"""A file that a release read rightly is read so still."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

HERE = Path(__file__).parent
files = SimpleNamespace(**runpy.run_path(str(HERE / "files.py")))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files.write_all()


@pytest.mark.parametrize("path", sorted(HERE.glob("*/readings.json")), ids=lambda x: x.parent.name)
def test_the_rows_are_the_same(path):
    for case, rows in json.loads(path.read_text()).items():
        assert files.reading(case)[0] == rows, case


def test_a_doubtful_file_draws_a_note():
    for case, (_, _, words) in files.ARCHIVES.items():
        assert words in files.reading(case)[1], case
