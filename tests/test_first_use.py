import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, **environment):
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


@pytest.mark.slow
def test_the_first_fit_says_that_it_compiles_and_the_second_does_not(tmp_path):
    command = [sys.executable, *"-m fcore fit simulated-wind --model nig --leads 12".split()]
    first, second = (run(*command, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first.stderr == "fcore: note: compiling at first use, which takes some seconds\n"
    assert (second.stderr, second.stdout) == ("", first.stdout)


@pytest.mark.slow
def test_it_works_where_no_cache_can_be_written():
    script = """
from numba.core import caching
def read_only(locator): raise PermissionError
caching._CacheLocator.ensure_cache_path = read_only
import fcore
print(fcore.crps_ensemble(2, [1, 3]))
"""
    assert run(sys.executable, "-c", script).stdout == "0.5\n"


@pytest.mark.skipif(os.name != "posix", reason="make needs a POSIX shell")
@pytest.mark.parametrize(
    "pretence",
    [
        "sys.version_info = (3, 10, 14)",
        "sys.version_info = (3, 15, 0)",
        "sys.version_info = (3, 14); sys.platform = 'darwin'; platform.machine = lambda: 'x86_64'",
        "sys.modules['ensurepip'] = None",
    ],
    ids=["too old", "too new", "too new for an Intel Mac", "Debian's without python3-venv"],
)
def test_an_unfit_python_is_passed_over_or_named(pretence, tmp_path):
    def python_that(name, lines):
        program = f"import ensurepip, platform, sys; {lines}; exec(sys.argv[2])"
        (tmp_path / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" -c "{program}" "$@"\n')
        (tmp_path / name).chmod(0o755)
        return tmp_path / name

    unfit, fit = python_that("unfit", pretence), python_that("fit", "sys.version_info = (3, 12, 0)")
    finder = ["sh", ROOT / ".ci/find-python"]
    assert run(*finder, "absent", unfit, fit).stdout == f"{fit}\n"
    refusal = run(*finder, unfit)
    assert (refusal.returncode, "needs Python 3.11" in refusal.stderr) == (1, True)
