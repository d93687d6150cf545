"""Read a trading problem from a TOML file."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from pathlib import Path

from .._core import InputError, listed, require
from ..calibration import SiteFits, load_fit
from ..data import blaming
from ..trading import PowerCurve, Price, Problem, Settlement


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
            market = tomllib.loads(path.read_text(encoding="utf-8-sig"))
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
        return Problem.from_fit(fit, **market)
