"""Read saved fits back."""

import json
import os
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from .._core import InputError, number, require
from ..data import canonical_unit
from ..models import MODELS, Model
from ._fit import Fit, Training
from ._link import Link
from ._predictors import Predictors, regressors
from ._rho import rho_table
from ._save import FITS_BY_SITE, ONE_FIT, VERSION
from ._settings import Settings
from ._sites import SiteFits


def load_fit(path: str | os.PathLike[str], model: type[Model] | None = None) -> Fit | SiteFits:
    """Read what `Fit.save` or `SiteFits.save` wrote. For a model of your own, pass its class."""
    try:
        document = json.loads(Path(path).expanduser().read_bytes())
        kind = document.get("format") if isinstance(document, dict) else None
        require(kind in (ONE_FIT, FITS_BY_SITE), "this is not a saved fit")
        require(
            document["version"] in range(1, VERSION + 1),
            f"its format version is {document['version']}, and this fcore reads up to "
            f"{VERSION}: upgrade",
        )
        if kind == ONE_FIT:
            return _fit(document, model)
        fits = {site: _fit(part, model) for site, part in document["fits"].items()}
        return SiteFits(fits, dict(document["failures"]))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: not a saved fit, or damaged or cut off ({problem})") from error


def _fit(document: dict[str, Any], own: type[Model] | None) -> Fit:
    name, known = document["model"]["name"], MODELS | ({own.name: own} if own else {})
    require(name in known, f"it holds the model {name!r}: pass that class as model=")
    settings = Settings(**document["settings"])
    coefficients, scales = (
        pd.DataFrame(document[key], dtype=float).set_index("lead")
        for key in ("coefficients", "scales")
    )
    in_mean, in_variance = (
        tuple(document["settings"][x]) for x in ("predictors", "variance_predictors")
    )
    extra = regressors(in_mean, in_variance)
    rho = rho_table(document["rho"])
    leads = coefficients.index
    sound = (
        np.isfinite(coefficients[["a0", "a1", "c", "d", *extra]]).all(axis=None)
        and (coefficients[["c", "d"]] >= 0).all(axis=None)
        and np.isfinite(scales[["bias", "sd"]]).all(axis=None)
        and np.all(np.diff(leads) > 0)
        and list(scales.index) == list(leads)
        and list(rho.index) == list(leads[:-1])
        and list(rho["from_lead"]) == list(leads[1:])
    )
    require(sound, "its tables are damaged: a value is missing or negative, or the leads differ")
    centres = {x: number(document["centres"][x], x) for x in extra}
    low, high = (number(x, "span") for x in document["span"])
    predictors = Predictors(in_mean, in_variance, scales[["bias", "sd"]], centres)
    link = Link(coefficients, predictors, number(document["margin"], "margin", 0), (low, high))
    training = cast(Training, {key: document["training"][key] for key in Training.__annotations__})
    unit = document["unit"] if document["version"] > 1 else None  # all that version 1 lacks
    unit = unit if unit is None else canonical_unit(unit)
    model = known[name](**document["model"]["parameters"])
    return Fit(model, rho, training, tuple(document["notes"]), settings, link, unit)
