"""The pins resolve on every machine that the README admits, and the lowest versions work.

Both ask a package index, so this is not part of `make test`.
"""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PINS = (ROOT / "constraints.txt").read_text()
INTEL_MAC, WINDOWS = "x86_64-apple-darwin", "x86_64-pc-windows-msvc"
UNIXES = ["x86_64-manylinux_2_28", "aarch64-manylinux_2_28", "aarch64-apple-darwin", INTEL_MAC]
MACHINES = [
    (platform, f"3.{minor}.0")  # the first of each series, since a pin may ask for a later one
    for platform in [*UNIXES, WINDOWS]
    for minor in range(11, 14 if platform == INTEL_MAC else 15)
]
TEST_TOOLS = (
    "pytest pytest-xdist hypothesis mpmath properscoring scores scoringrules distributed openpyxl "
    "pyarrow"
)
CORE = (
    "models scoring calibration trading desk test_cli.py released/test_promises.py "
    "data/test_read_times.py data/test_read_exports.py"
)


def run(*command, **environment):
    return subprocess.run(
        command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True
    )


def uv(*arguments):
    return run(sys.executable, "-m", "uv", *arguments, MACOSX_DEPLOYMENT_TARGET="13.0")


def resolve(platform, python, *options):
    """From wheels alone, since a reader may have no compiler."""
    machine = ["--python-platform", platform, "--python-version", python]
    return uv("pip", "compile", "pyproject.toml", "--only-binary=:all:", *machine, *options)


def names_in(requirements):
    return {canonicalize_name(x) for x in re.findall(r"^([\w.-]+)==", requirements, re.M)}


@pytest.mark.parametrize(("platform", "python"), MACHINES)
def test_all_that_make_installs_is_pinned_and_has_a_wheel(platform, python):
    extras = [] if platform == WINDOWS else ["--extra=test"]  # there, only the library
    result = resolve(platform, python, "--constraint=constraints.txt", *extras)
    assert result.returncode == 0, result.stderr
    assert names_in(result.stdout) - names_in(PINS) == set()


def test_a_pin_with_no_wheel_is_noticed(tmp_path):
    (tmp_path / "pins.txt").write_text("llvmlite==0.50.0\n")
    result = resolve(INTEL_MAC, "3.11.0", "--constraint", tmp_path / "pins.txt")
    assert result.returncode != 0 and "llvmlite" in result.stderr


def test_the_book_needs_no_tool_of_the_tests_and_no_reader_of_grids():
    found = names_in(resolve(*MACHINES[0], "--constraint=constraints.txt", "--extra=book").stdout)
    assert "jupyter-book" in found
    assert not found & {"pytest", "mypy", "playwright", "eccodes", "h5py"}


def test_the_core_works_at_the_lowest_versions(tmp_path):
    if sys.version_info >= (3, 12):
        pytest.skip("the lowest versions have wheels only for the lowest Python")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lowest = [
        f"{needed.name}=={bound.version}"
        for needed in map(Requirement, project["dependencies"])
        for bound in needed.specifier
        if bound.operator == ">="
    ]
    python = tmp_path / "venv/bin/python"
    for command in (
        ["venv", "--python", sys.executable, tmp_path / "venv"],
        ["pip", "install", "--python", python, "--editable", ".", *lowest, *TEST_TOOLS.split()],
    ):
        result = uv(*command)
        assert result.returncode == 0, result.stderr

    options = ["-q", "--numprocesses=2", "--dist=loadfile", "-m", "not slow"]
    tests = [f"tests/{name}" for name in CORE.split()]
    caches = {"NUMBA_CACHE_DIR": str(tmp_path), "OPENBLAS_NUM_THREADS": "1"}
    result = run(python, "-m", "pytest", *options, *tests, **caches)
    assert result.returncode == 0, result.stdout[-5000:]
