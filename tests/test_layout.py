import ast
from pathlib import Path

import pytest

import fcore

ALLOWED = {
    "models": set(),
    "data": {"models"},
    "scoring": {"models"},
    "calibration": {"models", "data", "scoring"},
    "trading": {"models"},
}


@pytest.mark.parametrize("package", ALLOWED)
def test_imports_flow_one_way(package):
    imported = {
        node.module.split(".")[0]
        for path in (Path(fcore.__file__).parent / package).glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.level == 2
    }
    assert imported == ALLOWED[package]
