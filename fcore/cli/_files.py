"""The files that a command reads and writes."""

import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from .._core import listed, replacing, require
from ..data import DATASETS, Archive, expand, load_dataset, read_archive
from ._arguments import OF_TABLES, READING

_INPUTS = ("outcomes", "fit", "market", "prices", "deliveries")


def require_new(outputs: Sequence[str | None], inputs: Sequence[str | Path | None]) -> None:
    """No output may replace an input, or another output."""
    there = [x for x in inputs if x and not (x in DATASETS and not Path(x).is_file())]
    taken = [path.resolve() for source in there for _, path in expand(source)]
    for output in filter(None, outputs):
        require(
            Path(output).resolve() not in taken,
            f"{output} is already in use here; choose another name",
        )
        taken.append(Path(output).resolve())


def archive_of(args: Namespace, outputs: Sequence[str | None]) -> Archive:
    require_new(outputs, [*args.files, *(getattr(args, name, None) for name in _INPUTS)])
    return read_forecasts(args.files, args)


def read_forecasts(files: Sequence[str], args: Namespace) -> Archive:
    options = {name: value for name in READING if (value := getattr(args, name)) is not None}
    if len(files) == 1 and files[0] in DATASETS and not Path(files[0]).is_file():
        require(
            not options, f"{files[0]} is built in, and takes no {listed(f'{x}=' for x in options)}"
        )
        return load_dataset(files[0]).select(leads=args.leads)
    return read_archive(files, **options).select(leads=args.leads)


def table_options(args: Namespace, table: str) -> dict[str, Any]:
    """How to read the prices or the deliveries: by flags of their own, or else as the forecasts."""
    shared = {name: getattr(args, name) for name in OF_TABLES if name not in ("columns", "sheet")}
    own = {name: getattr(args, f"{table}_{name}", None) for name in OF_TABLES}
    return {name: x for given in (shared, own) for name, x in given.items() if x is not None}


def require_drawable(plot: str | None) -> None:
    drawable = plot is None or Path(plot).suffix.lower() in (".png", ".pdf", ".svg")
    require(drawable, f"--plot needs a name that ends in .png, .pdf or .svg, got {plot}")


@contextmanager
def drafts(*paths: str | None) -> Iterator[list[Path | None]]:
    """A file to write for each path that is given. All of them appear, or none."""
    with ExitStack() as stack:
        yield [stack.enter_context(replacing(path)) if path else None for path in paths]


def draw(name: str, subject: object, path: Path) -> None:
    """Save what the function of this name in `fcore.plots` draws."""
    from .. import plots

    plots.plt.switch_backend("agg")
    plots.use_style()
    getattr(plots, name)(subject).savefig(path)


def write_csv(table: pd.DataFrame, out: str | Path | None) -> None:
    """Whole or not at all; with no name, to standard output."""
    # A spreadsheet would run a name such as =A1 as a formula.
    table = table.assign(site=table["site"].str.replace(r"^([=+\-@\t\r])", r"'\1", regex=True))
    options = {"index": False, "date_format": "%Y-%m-%dT%H:%M:%SZ", "float_format": "%.10g"}
    if out:
        with replacing(out) as draft:
            table.to_csv(draft, **options)
    else:
        table.to_csv(sys.stdout.buffer, **options)
