"""A backtest's accounts, and their summary.

Each measure is a ratio: a sum over the deliveries, for each MWh produced. Its interval comes from
resampling whole dates. To first order the ratio R errs by the mean of

    (a date's sum - R * its volume) / the mean volume,

so that is what is resampled. Every policy has the same deliveries, so a difference between two is
taken date by date, and most of the noise cancels.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import Display, Seed, choice, number
from ..scoring import FEWEST_DATES, bootstrap_means
from ..trading import tail_terms

_MEASURES = ("revenue", "loss", "imbalance", "tail_loss")


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `backtest`. Every policy has the same deliveries.

    Attributes
    ----------
    left_out : dict
        How many deliveries could not be traded or settled, by the reason.
    notes : tuple of str
        What else a reader of the result should know.
    """

    _accounts: pd.DataFrame
    left_out: dict[str, int]
    notes: tuple[str, ...]

    @property
    def policies(self) -> list[str]:
        """Their names, the rivals first."""
        return self._accounts["policy"].unique().tolist()

    def to_frame(self) -> pd.DataFrame:
        """A row for each policy, site and valid time, in MWh and in the prices' currency.

        ``position`` is the last of ``position_0``, ``position_1``, ..., and ``imbalance`` is the
        ``production`` less that. ``revenue`` is after all costs. ``loss`` is how far it falls short
        of selling the production at the first price; it is made of the ``imbalance_cost`` against
        the last price, the ``trading_cost``, and the price's moves between gates.
        """
        return self._accounts.copy()

    def summary(
        self, against: str | None = None, level: float = 0.95, seed: Seed = 0
    ) -> pd.DataFrame:
        """A row for each policy. Every figure is for each MWh produced.

        The measures are ``revenue``, ``loss``, the volume of ``imbalance``, and ``tail_loss``: the
        mean loss of the worst 5% of deliveries, over the mean production. Each has an interval, as
        ``loss_low`` and ``loss_high``. ``loss_diff``, ``loss_diff_low`` and ``loss_diff_high`` give
        the paired difference from the policy ``against``, which is by default ``"raw"``.

        Intervals come from `bootstrap_means`, and are NaN with fewer than five dates.
        """
        against = against or ("raw" if "raw" in self.policies else self.policies[0])
        choice(against, "against", self.policies)
        level = number(level, "level", 0.5, 0.999)
        daily = {name: _daily(x) for name, x in self._accounts.groupby("policy", sort=False)}
        rows = {}
        for name, own in daily.items():
            sums = own.join((own - daily[against]).add_suffix("_diff"))
            row: dict[str, float] = {}
            for measure in [*_MEASURES, *(f"{x}_diff" for x in _MEASURES)]:
                ratio, low, high = _ratio(sums[measure], own["volume"], level, seed)
                row |= {measure: ratio, f"{measure}_low": low, f"{measure}_high": high}
            rows[name] = row
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")
        table.attrs.update(against=against, left_out=self.left_out)
        return table

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()

    def _display(self) -> Display:
        one = self._accounts[self._accounts["policy"] == self.policies[0]]
        times, volume = one["valid_time"], one["production"].abs().sum()
        title = (
            f"Backtest of {len(one):,} deliveries, {times.min():%Y-%m-%d} to "
            f"{times.max():%Y-%m-%d}, {volume:,.0f} MWh. For each MWh, with 95% intervals:"
        )
        summary = self.summary()
        table = summary[list(_MEASURES)].map("{:z.2f}".format)
        table = table.rename(columns={"tail_loss": "tail loss"})
        table["imbalance"] = summary["imbalance"].map("{:.3f}".format)
        gains = summary[["revenue_diff", "revenue_diff_low", "revenue_diff_high"]].to_numpy()
        table[f"gain over {summary.attrs['against']}"] = [
            "{:z.2f} ({:z.2f} to {:z.2f})".format(*gain).replace(" (nan to nan)", "")
            for gain in gains
        ]
        left_out = ", ".join(f"{count:,} with {reason}" for reason, count in self.left_out.items())
        notes = [f"Note: {note}" for note in self.notes]
        return Display(title, table, [f"Deliveries left out: {left_out or 'none'}", *notes])


def _daily(accounts: pd.DataFrame) -> pd.DataFrame:
    """The sums by date. The tail loss is the mean of its term, with the tail's edge held fixed."""
    terms = accounts[["revenue", "loss"]].assign(
        imbalance=accounts["imbalance"].abs(),
        tail_loss=tail_terms(accounts["loss"].to_numpy(), "inverted_cdf"),
        volume=accounts["production"].abs(),
    )
    return terms.groupby(accounts["valid_time"].dt.floor("D")).sum()


def _ratio(sums: pd.Series, volume: pd.Series, level: float, seed: Seed) -> tuple[float, ...]:
    """The ratio, and the ends of its interval."""
    ratio = sums.sum() / (volume.sum() or np.nan)
    low = high = np.nan
    if len(sums) >= FEWEST_DATES and volume.any():
        errors = bootstrap_means((sums - ratio * volume) / volume.mean(), sums.index, seed=seed)
        low, high = ratio + np.quantile(errors, [(1 - level) / 2, (1 + level) / 2])
    return ratio, low, high
