"""Install the project as a user would, and run the manual's commands outside the checkout.

pip fetches the dependencies, so this is not part of `make test`.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "book/reference/command_line.md").read_text()


def run(*command, cwd=None):
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_three_commands_run_from_an_install(source, tmp_path):
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    programs, package = tmp_path / "venv/bin", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(programs / "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        (package,) = tmp_path.glob("dynamic_forecasts-*.whl")
    run(programs / "pip", "install", "--constraint", ROOT / "constraints.txt", package)

    (tmp_path / "market.toml").write_text(re.search(r"```toml\n(.*?)```", MANUAL, re.S)[1])
    commands = re.findall(r"^fcore (.*)$", MANUAL, re.M)
    printed = [run(programs / "fcore", *shlex.split(command), cwd=tmp_path) for command in commands]
    assert "Scores held out" in printed[0]
    assert (tmp_path / "report.png").stat().st_size > 10_000
    assert len((tmp_path / "forecast.csv").read_text().splitlines()) == 1 + 273 * 58
    assert ["Position to take" in text for text in printed[2:]] == [True, True]
