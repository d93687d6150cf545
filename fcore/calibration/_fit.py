"""A fitted model: show it, forecast with it, save it."""

import html
import os
import warnings
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np
import pandas as pd

from .._core import Array, DataWarning, InputError, Seed, require
from ..data import Archive, require_archive
from ..models import Clock, Extended, Model, shape_of, without_bounds
from ..scoring import resample_dates
from ._advance import Dynamics, Mover
from ._bounds import Raw, moved_outcomes
from ._cases import choose_cases
from ._doubts import doubts_about
from ._forecast import NO_OUTCOMES, Forecast
from ._leads import require_within
from ._link import Link
from ._predictors import Columns
from ._rho import clock_of
from ._save import save_fit
from ._settings import Limits, Settings

_LEADS_SHOWN = 5  # for the predictors, whose table is turned on its side


class Training(TypedDict):
    source: str
    start: str
    end: str
    cases: int
    sites: int


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `calibrate`.

    Attributes
    ----------
    model : Model
        The model, with its fitted b; with bounds, a `Bounded`.
    rho : DataFrame
        By lead: ``rho`` between ``from_lead`` and that lead. Where it cannot be estimated,
        ``undefined`` gives the reason, and `clock` raises.
    training : dict
        The source, period and size of the training data.
    notes : tuple of str
        What a user of the fit should know.
    unit : str or None
        That of the training archive, and so of the coefficients and the forecasts.
    """

    model: Model
    rho: pd.DataFrame
    training: Training
    notes: tuple[str, ...]
    _settings: Settings
    _link: Link
    unit: str | None = None
    _extended: Dynamics | None = None

    @property
    def coefficients(self) -> pd.DataFrame:
        """By lead: a0, a1, c, d, and one column for each regressor of the mean and the variance."""
        return self._link.coefficients.copy()

    @property
    def calm(self) -> float | None:
        """The threshold below which outcomes were taken as calms."""
        return self._settings.calm

    @property
    def bounds(self) -> Limits | None:
        """As given to `calibrate`. If the upper one is a column, `model` has its latest value."""
        return self._settings.bounds

    @property
    def delay(self) -> float:
        """The hours after its valid time from which an outcome is used."""
        return self._link.predictors.delay

    @property
    def clock(self) -> Clock:
        """The clock of `model`, in the paper's dynamics. Raises `InputError` if there is none."""
        return clock_of(self.rho)

    @property
    def dynamics(self) -> Dynamics:
        """The model and clock by which forecasts are advanced, checked and traded.

        They are `model` and `clock`, or an `Extended` model with the same laws and a clock of its
        own. Raises `InputError` if there is no clock.
        """
        return self._extended or Dynamics(self.model, self.clock)

    def predict(self, archive: Archive) -> Forecast:
        """A forecast for each row.

        Recent errors are learnt from the outcomes in ``archive``, as far as each row's issue time
        allows, and the fit remembers those of its training. Earlier runs are looked for in
        ``archive`` alone. An archive in another unit is converted to the fit's.
        """
        archive = in_unit(archive, self)
        require_within(archive.lead, self._link.coefficients.index)
        raw = self._link.bounds.view(archive)
        columns = self._link.columns(raw)
        for doubt in doubts_about(self._link, raw, columns, both_units=self.unit and archive.unit):
            warnings.warn(doubt, DataWarning, stacklevel=2)
        return self._forecast(raw, columns)

    def regressors(self, archive: Archive) -> pd.DataFrame:
        """What the predictors' `coefficients` multiply, with a row for each forecast."""
        raw = self._link.bounds.view(in_unit(archive, self))
        columns = self._link.columns(raw)
        return pd.DataFrame(columns, range(len(archive)), self._link.predictors.in_order())

    def _forecast(self, raw: Raw, columns: Columns) -> Forecast:
        bounds, notes = self._link.bounds, (*raw.archive.notes, *moved_outcomes(raw))
        archive = replace(raw.archive, unit=raw.archive.unit or self.unit, notes=notes)
        m, V = self._link.state(raw, columns, self.model)
        law = bounds.law(self.model, raw, m, V)
        try:
            mover = Mover(np.arange(m.size), self.dynamics)
        except InputError as no_clock:
            mover = Mover(np.arange(m.size), str(no_clock))
        return Forecast(archive, m, V, law, self.calm, raw.outcomes if bounds else None, (mover,))

    def score(self, archive: Archive, level: float = 0.9) -> pd.DataFrame:
        """Mean scores by lead; see `Forecast.score`."""
        require_archive(archive)
        require(np.isfinite(archive.obs).any(), NO_OUTCOMES)
        return self.predict(archive).score(level)

    def standard_errors(
        self, train: Archive, n_resamples: int = 100, seed: Seed = 0
    ) -> pd.DataFrame:
        """Standard errors of the coefficients, b and rho, by a block bootstrap over dates.

        ``rho_undefined`` is the share of resamples with no rho; the others give its error.
        """
        from ._calibrate import fit_model  # which itself needs this class

        train = in_unit(train, self)
        used = choose_cases(train, without_bounds(self.model), self._settings).used
        require(used.sum() == self.training["cases"], "pass the archive that was fitted")
        errors = (self._link.bounds.latent(train.obs) - quiet_forecast(self, train).m)[used]
        signs = np.column_stack([errors, np.abs(errors)])  # of how long bias and spread persist
        resamples = resample_dates(signs, train.valid_time[used], n_resamples, seed)
        tables, repeats = [], np.zeros(len(train))
        settings = replace(self._settings, dynamics="paper")  # the others are not in the table
        for count in resamples.counts:
            repeats[used] = count[resamples.dates]
            tables.append(fit_model(train, without_bounds(self.model), settings, repeats).summary())
        draws = pd.concat(tables).groupby("lead")
        undefined = 1 - draws["rho"].count().loc[self.rho.index] / n_resamples
        return (resamples.widening * draws.std()).assign(rho_undefined=undefined)

    def summary(self) -> pd.DataFrame:
        """The coefficients with b and rho, by lead. A row's rho holds above its lead."""
        b = shape_of(self.model)
        table = self.coefficients if b is None else self.coefficients.assign(b=b)
        return table.assign(rho=self.rho["rho"])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, for `load_fit`. The file is replaced whole or not at all."""
        save_fit(self, path)

    def _shown(self) -> tuple[str, list[pd.DataFrame], list[str]]:
        """A title, tables of text, and notes."""
        title = (
            f"Fit of {self.model.name} (method: {self._settings.method}) to "
            "{cases:,} forecasts of {source}, {start:.10} to {end:.10}".format(**self.training)
        )
        title += f", in {self.unit}" if self.unit else ""
        if self.bounds:
            title += f", with bounds {self.bounds} on the {self._settings.scale} scale"
        table = self.summary().rename(index="{:g} h".format)
        extra = sorted((name for name in table if ":" in name), key=lambda x: x.partition(":")[0])
        main = table.drop(columns=extra).apply(_aligned)
        main["rho"] = [*main["rho"].iloc[:-1].replace("nan", "undefined"), ""]
        some = np.unique(np.linspace(0, len(table) - 1, _LEADS_SHOWN).round().astype(int))
        tables = [main, *([table[extra].iloc[some].map("{:z.3f}".format).T] if extra else [])]
        notes = [f"Note: {note}" for note in self.notes]
        return title, tables, [*_described(self._extended), *notes]

    def __repr__(self) -> str:
        title, tables, notes = self._shown()
        return "\n".join([title, *(x.to_string(line_width=100) for x in tables), *notes])

    def _repr_html_(self) -> str:
        title, tables, notes = self._shown()
        lines = [f"<p>{html.escape(line)}</p>" for line in (title, *notes)]
        main, *more = (table.to_html(border=0) for table in tables)
        folded = [f"<details><summary>The predictors</summary>{x}</details>" for x in more]
        return "".join([lines[0], main, *folded, *lines[1:]])


def quiet_forecast(fit: Fit, archive: Archive, rows: Array | None = None) -> Forecast:
    """`Fit.predict` with no doubts, for more of the very archive that was fitted.

    Only ``rows`` are forecast, but their predictors may look back at the others.
    """
    link = fit._link  # noqa: SLF001
    raw = link.bounds.view(archive)
    columns = link.columns(raw)
    if rows is not None:
        raw = link.bounds.view(archive.take(rows))
        columns = {name: values[rows] for name, values in columns.items()}
    require_within(raw.archive.lead, link.coefficients.index)
    return fit._forecast(raw, columns)  # noqa: SLF001


def in_unit(archive: Archive, fit: Fit) -> Archive:
    """Converted to the fit's unit, if both are known. So is the column of the upper bound."""
    require_archive(archive)
    if not fit.unit or archive.unit in (None, fit.unit):
        return archive
    high = fit.bounds and fit.bounds[1]
    return archive.to_unit(fit.unit, [name for name in archive.extra_columns if name == high])


def _aligned(column: pd.Series) -> pd.Series:
    """One number of decimals for the column: enough for four digits of its largest value."""
    largest = np.nan_to_num(column.abs().max()) or 1
    places = int(np.clip(3 - np.floor(np.log10(largest)), 0, 10))
    return column.map(lambda value: f"{value:z.{places}f}")


def _described(dynamics: Dynamics | None) -> list[str]:
    if not dynamics or not isinstance(model := without_bounds(dynamics.model), Extended):
        return []
    line = f"Dynamics: extended, with a steady part of {model.steady:.3g}"
    if model.noise is not None:
        slopes = zip(np.atleast_1d(model.slope), model.levels, strict=False)
        line += f", noise {model.noise:.2f}, jumps {model.jumps:.2f}, and slopes of "
        line += ", ".join(f"{slope:.2g} at {level:.4g}" for slope, level in slopes)
    return [line]
