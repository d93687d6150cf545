"""Read a trading problem from a TOML file."""

import tomllib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from pathlib import Path

import numpy as np

from .._core import DataWarning, InputError, listed, require
from ..calibration import SiteFits, load_fit
from ..data import blaming, decode_text
from ..trading import PowerCurve, Price, Problem, Settlement

_USUAL_CUT_OUT = 25.0  # m/s


def _check_keys(
    kind: type, given: Mapping[str, object], where: str, supplied: Sequence[str] = ()
) -> None:
    """The keys of a table must be the fields of the dataclass that it describes."""
    require(isinstance(given, dict), f"{where} must be a table")
    known = {
        field.name: field.default is MISSING for field in fields(kind) if field.name not in supplied
    }
    unknown = set(given) - set(known)
    absent = [name for name, needed in known.items() if needed and name not in given]
    require(
        not unknown,
        f"{where} has no key {listed(sorted(unknown))}; its keys are {listed(known, 20)}",
    )
    require(not absent, f"{where} needs {listed(absent)}")


def read_market(path: Path, fit_path: str | None) -> Problem:
    require(path.is_file(), f"{path}: no such file")
    with blaming(str(path)):
        try:
            market = tomllib.loads(decode_text(path.read_bytes()))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"this is not TOML: {error}") from None
        named, site = market.pop("fit", None), market.pop("site", None)
        require(
            fit_path or isinstance(named, str),
            'name a saved fit, as fit = "fit.json" or with --fit',
        )
        fit = load_fit(fit_path or path.parent / named)
        if isinstance(fit, SiteFits):
            require(site in list(fit.fits), f"the key site must name one of {listed(fit.fits)}")
            fit = fit.fits[site]
        market.setdefault("leads", fit.clock.leads[::-1])
        _check_keys(Problem, market, "the market", supplied=["model", "clock"])
        for name, kind in [
            ("price", Price),
            ("power", PowerCurve),
            ("settlement", Settlement),
        ]:
            _check_keys(kind, market[name], f"[{name}]")
            market[name] = kind(**market[name])
        problem = Problem.from_fit(fit, **market)
    _note_a_missing_cut_out(problem, market["power"])
    return problem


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
