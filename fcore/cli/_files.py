"""The files that a command reads and writes: forecasts, tables, figures, and a market's TOML."""

import difflib
import glob
import sys
import tomllib
import warnings
from argparse import Namespace
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._core import DataWarning, InputError, listed, replacing, require
from ..calibration import Fit, SiteFits, load_fit
from ..data import (
    DATASETS,
    HOUR,
    Archive,
    blaming,
    decode_text,
    expand,
    instant,
    load_dataset,
    load_prices,
    read_archive,
    read_prices,
)
from ..desk import Market, estimate_market
from ..trading import Imbalance, PowerCurve, Price, Problem, Settlement
from ._arguments import OF_TABLES, READING

_BUILT_IN = [*DATASETS, "belgium"]
_INPUTS = ("outcomes", "fit", "market", "deliveries")

_USUAL_CUT_OUT = 25.0  # m/s
_TERMS = [field.name for field in fields(Market)]
_STATE = ["m0", "V0", "held", "ending"]


def require_new(outputs: Sequence[str | None], inputs: Sequence[str | Path | None]) -> None:
    """Each input must be there, and no output may replace an input, or another output."""
    there = [x for x in inputs if x and not _is_named(x, _BUILT_IN)]
    for name in there:
        near = difflib.get_close_matches(str(name), _BUILT_IN, n=1, cutoff=0.85)
        if near and not glob.glob(str(name)):
            raise InputError(f"{name}: no such file or data set; did you mean {near[0]}?")
    taken = [path.resolve() for source in there for _, path in expand(source)]
    for output in filter(None, outputs):
        require(
            Path(output).resolve() not in taken,
            f"{output} is already in use here; choose another name",
        )
        taken.append(Path(output).resolve())


def _is_named(name: object, names: Sequence[str]) -> bool:
    """Whether this is the name of a data set, and of no file."""
    return name in names and not Path(str(name)).is_file()


def archive_of(args: Namespace, outputs: Sequence[str | None]) -> Archive:
    others = [getattr(args, name, None) for name in _INPUTS]
    require_new(outputs, [*args.files, *(getattr(args, "prices", None) or ()), *others])
    return read_forecasts(args.files, args)


def read_forecasts(files: Sequence[str], args: Namespace) -> Archive:
    options = {name: value for name in READING if (value := getattr(args, name)) is not None}
    if len(files) == 1 and _is_named(files[0], DATASETS):
        require(
            not options, f"{files[0]} is built in, and takes no {listed(f'{x}=' for x in options)}"
        )
        return load_dataset(files[0]).select(leads=args.leads)
    if args.command == "trade":
        options["skip_old_faults"] = True
    return read_archive(files, **options).select(leads=args.leads)


def prices_of(files: Sequence[str], gate: str | None, args: Namespace) -> pd.DataFrame:
    if len(files) == 1 and _is_named(files[0], ["belgium"]):
        require(not gate, "belgium is built in, and has its own gate")
        return load_prices(files[0])
    return read_prices(list(files), gate=gate, **table_options(args, "prices"))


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
    table = table.assign(site=table["site"].str.replace(r"^('*[=+\-@]|[\t\r])", r"'\1", regex=True))
    options = {"index": False, "date_format": "%Y-%m-%dT%H:%M:%SZ", "float_format": "%.10g"}
    if out:
        with replacing(out) as draft:
            table.to_csv(draft, **options)
    else:
        table.to_csv(sys.stdout.buffer, **options)


# Market files


class MarketFile:
    """Paths in it are relative to it."""

    def __init__(self, args: Namespace) -> None:
        self.args, self.path = args, Path(args.market)
        require(self.path.is_file(), f"{self.path}: no such file")
        with blaming(str(self.path)):
            try:
                self.keys = tomllib.loads(_toml_text(self.path))
            except tomllib.TOMLDecodeError as error:
                raise InputError(f"this is not TOML: {error}") from None
            _check(self.keys, "the market", ["fit", "site", *_STATE, *_TERMS, "period", "estimate"])
        self.site = self.keys.get("site")
        self.inputs: list[Path] = []  # the files that it has named so far

    def fit(self) -> Fit | SiteFits:
        with blaming(str(self.path)):
            require(
                self.args.fit or isinstance(self.keys.get("fit"), str),
                'name a saved fit, as fit = "fit.json" or with --fit',
            )
            fit = load_fit(self.args.fit or self._beside(self.keys["fit"]))
            if isinstance(fit, SiteFits) and (self.site is not None or not self.args.files):
                require(
                    self.site in list(fit.fits), f"the key site must name one of {listed(fit.fits)}"
                )
                return fit.fits[str(self.site)]
            return fit

    def terms(self, with_prices: bool) -> dict[str, Any]:
        """The arguments of `Market` that the file states. Prices can stand for its settlement."""
        with blaming(str(self.path)):
            require(with_prices or "settlement" in self.keys, "the market needs settlement")
            terms = {name: self.keys[name] for name in _TERMS if name in self.keys}
            if self.args.files and isinstance(terms.get("price"), dict):
                terms["price"] = {"start": 0, **terms["price"]}  # each delivery may bring its own
            kinds = {
                "price": Price,
                "power": PowerCurve,
                "settlement": _kind(terms.get("settlement")),
            }
            return terms | {x: _built(kind, terms[x], x) for x, kind in kinds.items() if x in terms}

    def market(self, fit: Fit | SiteFits, archive: Archive | None) -> Market:
        terms = self.terms(with_prices="estimate" in self.keys)
        with blaming(str(self.path)):
            require(
                not archive or self.keys.get("ending", "resolved") == "resolved",
                "--forecast takes only the resolved ending",
            )
            if "estimate" in self.keys:
                found = self._estimated(fit, archive)
                terms = {"price": found.price, "settlement": found.settlement, **terms}
            return Market(**terms)

    def problem(self) -> Problem:
        fit = self.fit()
        assert isinstance(fit, Fit)
        with blaming(str(self.path)):
            needed = ["m0", "V0"]
            if "estimate" not in self.keys:
                needed += ["price", "settlement"]
            _check(self.keys, "the market", self.keys, needed)
        market = self.market(fit, None)
        with blaming(str(self.path)):
            problem = market.problem(fit, **{x: self.keys[x] for x in _STATE if x in self.keys})
        if isinstance(problem.power, PowerCurve):
            _note_a_missing_cut_out(problem, problem.power)
        return problem

    def _estimated(self, fit: Fit | SiteFits, archive: Archive | None) -> Market:
        keys = self.keys["estimate"]
        needed = ["prices"] if archive else ["prices", "forecasts"]
        _check(keys, "[estimate]", ["prices", "forecasts", "gate", "drift"], needed)
        require(isinstance(keys.get("drift", False), bool), "[estimate] drift is true or false")
        if not archive or "forecasts" in keys:
            archive = read_forecasts([str(self._beside(keys["forecasts"]))], self.args)
        names = keys["prices"] if isinstance(keys["prices"], list) else [keys["prices"]]
        prices = prices_of([str(self._beside(x)) for x in names], keys.get("gate"), self.args)
        if self.args.now:  # an hour after its start, any delivery has been settled
            prices = prices[prices["valid_time"] + HOUR <= instant(self.args.now, "--now")]
        return estimate_market(fit, archive, prices, keys.get("drift", False))

    def _beside(self, name: object) -> Path:
        require(isinstance(name, str), f"the name of a file must be in quotes, got {name}")
        path = self.path.parent / str(name)
        built_in = name in _BUILT_IN and not path.is_file()
        self.inputs.append(Path(str(name)) if built_in else path)
        return self.inputs[-1]


def _toml_text(path: Path) -> str:
    """TOML is UTF-8, and --encoding is for tables, so the cure for another encoding is its own."""
    cure = "save it as UTF-8"
    guesses: list[str] = []
    try:
        text = decode_text(path.read_bytes(), note=guesses.append)
    except InputError:
        raise InputError(f"this is not text in a known encoding; {cure}") from None
    for guess in guesses:
        warnings.warn(f"{path}: {guess.replace('give encoding=', cure)}", DataWarning, stacklevel=2)
    return text


def _check(given: object, where: str, known: Collection[str], needed: Collection[str] = ()) -> None:
    if not isinstance(given, dict):
        raise InputError(f"{where} must be a table")
    unknown = sorted(set(given) - set(known))
    absent = [name for name in needed if name not in given]
    require(not unknown, f"{where} has no key {listed(unknown)}; its keys are {listed(known, 20)}")
    require(not absent, f"{where} needs {listed(absent)}")


def _kind(settlement: object) -> type:
    """Lists of penalties, or a correlation, make them random."""
    given = settlement if isinstance(settlement, dict) else {}
    random = "correlation" in given or isinstance(given.get("short"), list)
    return Imbalance if random else Settlement


def _built(kind: type, given: dict[str, object], name: str) -> object:
    """The keys of a table must be the fields of the dataclass that it describes."""
    known = {field.name: field.default is MISSING for field in fields(kind)}
    _check(given, f"[{name}]", known, [x for x, needed in known.items() if needed])
    return kind(**given)


def _note_a_missing_cut_out(problem: Problem, curve: PowerCurve) -> None:
    """A table that ends on its plateau was probably meant to end at the cut-out."""
    speeds, power = np.asarray(curve.speeds), np.asarray(curve.power)
    end = speeds[-1] if power[-1] == power[-2] else max(speeds[-1], _USUAL_CUT_OUT)
    chance = problem.model.predictive(problem.m0, problem.V0).sf(end / curve.hub_factor)
    if curve.cut_out is None and power[-1] > 0 and chance > 0.01:
        message = (
            f"[power] has no cut_out, so the last power holds at all speeds; the wind exceeds "
            f"{end:g} with a chance of {chance:.0%}. If the turbine stops there, add "
            f"cut_out = {end:g}"
        )
        warnings.warn(message, DataWarning, stacklevel=2)
