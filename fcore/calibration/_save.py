"""Write fits as JSON. `_load` reads them back."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from typing import TYPE_CHECKING

import pandas as pd

from .._core import replacing
from ..models import without_bounds
from ._advance import Dynamics
from ._memory import Memory

if TYPE_CHECKING:
    from ._fit import Fit

VERSION = 3  # every earlier version must go on loading
ONE_FIT, FITS_BY_SITE = "fcore-fit", "fcore-site-fits"
_ABOUT = (
    "m = a0 + a1 * mean + predictors; variance = (c + d * ensemble variance) * "
    "exp(predictors); leads in hours; rho holds from from_lead to lead"
)


def save_fit(fit: "Fit", path: str | os.PathLike[str]) -> None:
    _write(_document(fit), path)


def save_sites(
    fits: Mapping[str, "Fit"], failures: Mapping[str, str], path: str | os.PathLike[str]
) -> None:
    documents = {site: _document(fit) for site, fit in fits.items()}
    _write(
        {"format": FITS_BY_SITE, "version": VERSION, "fits": documents, "failures": failures}, path
    )


def _document(fit: "Fit") -> dict[str, object]:
    model, link, settings = without_bounds(fit.model), fit._link, fit._settings  # noqa: SLF001
    return {
        "format": ONE_FIT,
        "version": VERSION,
        "about": _ABOUT,
        "model": {"name": model.name, "parameters": asdict(model) if is_dataclass(model) else {}},
        "unit": fit.unit,
        "settings": asdict(settings),
        "coefficients": _records(link.coefficients),
        "centres": link.predictors.centres,
        "scales": _records(link.predictors.scales),
        "own": link.predictors.own,
        "usual": link.predictors.usual._asdict(),
        "bounds": asdict(link.bounds),
        "margin": link.margin,
        "span": link.span,
        "correlation": link.correlation,
        "rho": _records(fit.rho),
        "dynamics": _dynamics(fit._extended),  # noqa: SLF001
        "training": fit.training,
        "notes": fit.notes,
        "memory": link.memory and _memory(link.memory),
    }


def _dynamics(extended: Dynamics | None) -> dict[str, object] | None:
    if extended is None:
        return None
    parameters = {
        name: x for name, x in vars(without_bounds(extended.model)).items() if name != "model"
    }
    return {"parameters": parameters, "rho": extended.clock.rho}


def _memory(memory: Memory) -> dict[str, object]:
    tables = {"pilot": _records(memory.pilot), "record": memory.record.to_dict("list")}
    return vars(memory) | tables


def _records(table: pd.DataFrame) -> list[dict[str, object]]:
    table = table.reset_index()
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _write(document: Mapping[str, object], path: str | os.PathLike[str]) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8")
