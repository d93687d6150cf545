"""Hand each chapter to nbval, which by itself collects only .ipynb files.

Chapters store no outputs, so a chapter passes if its cells, with their asserts, run.
"""

import runpy
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import jupytext
import pytest
from nbval.plugin import IPyNbFile

real_data = runpy.run_path(str(Path(__file__).parent / "_ext" / "real_data.py"))


class Chapter(IPyNbFile):
    def collect(self) -> Iterator[pytest.Item]:
        text = self.path.read_text(encoding="utf-8")
        yield pytest.Function.from_parent(self, name="ruff", callobj=lambda: lint(text))
        for name in real_data["missing"](text):
            reason = f"the {name} archive is not available"
            yield pytest.Function.from_parent(
                self, name=name, callobj=lambda why=reason: pytest.skip(why)
            )
        notebook = jupytext.reads(real_data["runnable"](text), "md:myst")
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("nbval.plugin.nbformat.read", lambda *args, **kwargs: notebook)
            cells = list(super().collect())
        yield from cells


def lint(text: str) -> None:
    notebook = jupytext.writes(jupytext.reads(text, "md:myst"), "ipynb")
    # Cells import where they first need to, and their short helpers read better without types.
    options = ["--extend-ignore=ANN,E402,I001", "--stdin-filename=chapter.ipynb", "-"]
    command = [sys.executable, "-m", "ruff", "check", *options]
    result = subprocess.run(command, input=notebook, capture_output=True, encoding="utf-8")
    assert result.returncode == 0, result.stdout + result.stderr


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> Chapter | None:
    if file_path.suffix == ".md" and file_path.read_text(encoding="utf-8").startswith(
        "---\njupytext"
    ):
        return Chapter.from_parent(parent, path=file_path)
    return None
