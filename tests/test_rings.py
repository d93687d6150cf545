"""The layout that the map of the code promises."""

import ast
import graphlib
import re
import sys
from pathlib import Path

import fcore

PACKAGE = Path(fcore.__file__).parent
OURS = (
    r"models/extensions|calibration/default|diagnostics|desk|trading/solvers/_(?!solve|lsmc|cells)"
)


def files_entered(work):
    files = set()
    sys.setprofile(lambda frame, *_: files.add(Path(frame.f_code.co_filename)))
    try:
        work()
    finally:
        sys.setprofile(None)
    return {x.relative_to(PACKAGE).as_posix() for x in files if x.is_relative_to(PACKAGE)}


def test_the_papers_ring_runs_without_entering_ours():
    wind = fcore.load_dataset("simulated-wind").select(sites=["S000", "S100", "S200"])

    def follow_the_paper():
        fcore.LogNIG(0.035).simulate(5.38, 0.032, fcore.Clock([12, 48], 0.16), n_paths=10)
        fcore.calibrate(wind, "nig", method="paper").score(wind)
        problem = fcore.trading.paper_problem()
        policy = fcore.trading.solve(problem, "lsmc", n_paths=5000, cells=3)
        fcore.trading.evaluate(policy, problem, 1000)

    entered = files_entered(follow_the_paper)
    assert [name for name in entered if re.match(OURS, name)] == []

    named = re.findall(r"^(\S+\.py) ", fcore.__doc__, re.M)
    assert named and set(named) <= entered
    the_map = (PACKAGE.parent / "book/reference/contributing.md").read_text()
    assert re.findall(r"^\| `(\S+\.py)`", the_map, re.M) == named


def imported_by(file):
    """Files of fcore, wherever in this one they are imported."""
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for name in node.names:
                places = [source / name.name, source]
                files = [x for at in places for x in (at.with_suffix(".py"), at / "__init__.py")]
                yield next(x for x in files if x.is_file())


def test_no_files_import_each_other_in_a_circle():
    imports = {file: set(imported_by(file)) for file in PACKAGE.rglob("*.py")}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # which raises at a circle
    assert order.index(PACKAGE / "calibration/_paper.py") < order.index(PACKAGE / "__init__.py")
