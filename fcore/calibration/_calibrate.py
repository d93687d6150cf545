"""Fit a model to an archive, once or as time rolls on."""

import inspect
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._core import Array, DataWarning, listed, number, require
from ..data import Archive, hours_since_1970, instant, require_archive
from ..models import Model, named_model
from ._estimate import estimate, recency, require_enough
from ._fit import Fit
from ._forecast import Forecast, joined
from ._predictors import automatic
from ._settings import Settings


def calibrate(
    train: Archive,
    model: str | type[Model] | Model,
    method: str = "crps",
    *,
    predictors: Sequence[str] | None = None,
    variance_predictors: Sequence[str] | None = None,
    shrinkage: float = 1.0,
    calm: float | None = None,
    window: float | None = None,
    half_life: float | None = None,
) -> Fit:
    """Fit the predictive laws and the clock, pooling all sites.

    At each lead, ``m = a0 + a1 mean`` and the variance is ``c + d spread^2``. Predictors add to m
    and multiply the variance. One b serves all leads.

    Parameters
    ----------
    model
        ``"student-t"``, ``"nig"``, ``"log-gh"``, ``"log-nig"``, ``"normal"``, ``"log-normal"``,
        or a `Model`. Its b is fitted.
    method
        ``"crps"`` or ``"likelihood"`` fits all leads together by that score, and b by
        likelihood. ``"paper"`` is the three steps of Tankov and Tinsi, with no predictors or
        shrinkage.
    predictors, variance_predictors
        Any of ``"season"``, ``"hour"``, ``"errors"`` (the recent ones), ``"previous"`` (the run
        before), ``"level"`` (the ensemble mean; for the variance) and the archive's own columns.
        By default they are chosen from the length of the archive; ``()`` means none.
    shrinkage
        How strongly leads are drawn toward each other and predictors toward 0. With 0, each lead
        has its own coefficients.
    calm
        Outcomes below this are censored: known only to be below it. If a positive model meets
        outcomes of 0, the default is the smallest positive outcome.
    window, half_life
        In days: use only the latest outcomes, or halve their weight with each such age.

    Examples
    --------
    >>> train, test = fcore.load_dataset("simulated-temperature").split("2015-01-22")
    >>> fit = fcore.calibrate(train, "nig")
    >>> scores = fit.score(test)
    >>> bool((scores["crps"] < scores["crps_raw"]).all())
    True
    """
    options = (predictors, variance_predictors, shrinkage, calm, window, half_life)
    fit = quietly(train, model, method, *options)
    faults = fit.rho[fit.rho["undefined"] != ""]
    if len(faults):
        warnings.warn(fit.notes[-1], DataWarning, stacklevel=2)
    return fit


def quietly(
    train: Archive,
    model: Any,
    method: str = "crps",
    predictors: Any = None,
    variance_predictors: Any = None,
    shrinkage: float = 1.0,
    calm: float | None = None,
    window: float | None = None,
    half_life: float | None = None,
) -> Fit:
    """`calibrate`, leaving its warning in the notes, since a worker's warnings reach no one."""
    require_archive(train)
    model = as_model(model)
    given = [() if names is None else names for names in (predictors, variance_predictors)]
    settings = Settings(method, given[0], given[1], shrinkage, calm, window, half_life)
    weights = recency(train, settings)
    require_enough(train, weights)
    used = train.to_frame()[weights > 0]
    settings = replace(settings, calm=_threshold(used["obs"].to_numpy(), model, settings))
    if method != "paper":
        chosen = automatic(train, weights)
        settings = replace(
            settings,
            predictors=chosen[0] if predictors is None else predictors,
            variance_predictors=chosen[1] if variance_predictors is None else variance_predictors,
        )
    model, link, rho = estimate(train, model, settings, weights)

    notes = list(train.notes)
    if unknown := train.to_frame()["obs"].isna().sum():
        notes.append(f"{unknown:,} forecasts have no outcome and were not fitted")
    if settings.calm is not None:
        how = "set to half of that" if method == "paper" else "censored"
        calms = np.sum(used["obs"] < settings.calm)
        notes.append(f"{calms:,} calms, below {settings.calm:.4g}, were {how}")
    if rho.empty:
        notes.append("with a single lead, the fit has no dynamics")
    elif len(faults := rho[rho["undefined"] != ""]):
        reason = faults["undefined"].iloc[0].split(";")[0]
        notes.append(f"rho is undefined above lead {listed(faults.index)} h: {reason}")
    training = {
        "source": train.name,
        "start": used["valid_time"].min().isoformat(),
        "end": used["valid_time"].max().isoformat(),
        "cases": len(used),
        "sites": used["site"].nunique(),
    }
    return Fit(model, rho, training, tuple(notes), settings, link)


def as_model(model: Any) -> Model:
    if isinstance(model, Model):
        return model
    kind: Any = (
        model if isinstance(model, type) and issubclass(model, Model) else named_model(model)
    )
    return kind(b=1.0) if "b" in inspect.signature(kind).parameters else kind()


def _threshold(obs: Array, model: Model, settings: Settings) -> float | None:
    low, high = model.support
    outside = obs[(obs < low) | (obs > high)]
    require(
        not outside.size,
        f"{model.name} is for outcomes in {model.support}, but {outside.size:,} are negative or "
        f"outside, such as {listed(outside[:3])}. Correct them, or use a model such as 'nig'",
    )
    require(np.ptp(obs) > 0, f"every outcome is {obs[0]:g}: there is no error to fit")
    require(settings.calm is None or low == 0, f"calm= needs a positive model, not {model.name}")
    calm = settings.calm
    if calm is None and low == 0 and obs.min() == 0:
        calm = float(obs[obs > 0].min())
    require(calm is None or calm <= obs.max(), f"every outcome is below calm={calm}")
    return calm


def rolling_forecast(
    archive: Archive,
    model: str | type[Model] | Model,
    start: Any,
    every: float = 30,
    **options: Any,
) -> Forecast:
    """Forecast the runs issued from ``start`` on, refitting ``every`` so many days.

    Each fit sees only the outcomes known when it is made. ``options`` go to `calibrate`; give
    ``window`` or ``half_life`` to let old data go.

    Examples
    --------
    >>> archive = fcore.load_dataset("simulated-wind").select(sites=["S000", "S100"])
    >>> forecast = fcore.rolling_forecast(archive, "log-nig", "2015-01-20", every=5, window=14)
    >>> forecast.score()["n"].tolist()
    [46, 44, 42, 40]
    """
    require_archive(archive)
    first, every = hours_since_1970(instant(start, "start")), 24 * number(every, "every", 1e-3)
    period = (hours_since_1970(archive.valid_time) - archive.lead - first) // every
    require(period.max() >= 0, f"no run was issued from {start} on")
    require(
        hours_since_1970(archive.valid_time).min() < first, f"no outcome was known before {start}"
    )
    parts, target = [], archive.take(period >= 0)
    for i in np.unique(period[period >= 0]):
        fit = quietly(
            archive.take(hours_since_1970(archive.valid_time) < first + i * every), model, **options
        )
        whole, rows = fit.predict(archive), period == i
        m, V = whole.m[rows], whole.V[rows]
        part = Forecast(archive.take(rows), m, V, fit.model.predictive(m, V), fit.calm)
        parts.append((np.flatnonzero(rows[period >= 0]), part))
    return joined(target, parts)
