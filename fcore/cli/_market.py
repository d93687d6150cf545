"""Read a market's terms from a TOML file."""

import tomllib
import warnings
from argparse import Namespace
from collections.abc import Collection
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np

from .._core import DataWarning, InputError, listed, require
from ..calibration import Fit, SiteFits, load_fit
from ..data import Archive, blaming, decode_text, read_prices
from ..desk import Market, estimate_market
from ..trading import Imbalance, PowerCurve, Price, Problem, Settlement
from ._files import read_forecasts, table_options

_USUAL_CUT_OUT = 25.0  # m/s
_TERMS = [field.name for field in fields(Market)]
_STATE = ["m0", "V0", "held", "ending"]


class MarketFile:
    """Paths in it are relative to it."""

    def __init__(self, args: Namespace) -> None:
        self.args, self.path = args, Path(args.market)
        require(self.path.is_file(), f"{self.path}: no such file")
        with blaming(str(self.path)):
            try:
                self.keys = tomllib.loads(decode_text(self.path.read_bytes()))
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
        _check(keys, "[estimate]", ["prices", "forecasts", "drift"], needed)
        require(isinstance(keys.get("drift", False), bool), "[estimate] drift is true or false")
        if not archive or "forecasts" in keys:
            archive = read_forecasts([str(self._beside(keys["forecasts"]))], self.args)
        prices = read_prices(self._beside(keys["prices"]), **table_options(self.args, "prices"))
        return estimate_market(fit, archive, prices, keys.get("drift", False))

    def _beside(self, name: object) -> Path:
        require(isinstance(name, str), f"the name of a file must be in quotes, got {name}")
        self.inputs.append(self.path.parent / str(name))
        return self.inputs[-1]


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
