"""Dynamic probabilistic forecasts: models, calibration, scoring and trading.

Data flows one way: a file, `read_archive`, `calibrate`, `Fit.predict`, and then scores,
`backtest`, `positions` or `fcore.trading`. Figures are in `fcore.plots`, which is imported only
when it is used.

The paper of Tankov and Tinsi is in these files, which are best read in this order.

models/_model.py            a forecast is (m, V); a model gives its law, and its next step
models/_clock.py            theta = integral of rho^2 dt
models/_built_in.py         dm = sqrt(V) dW, or m sqrt(V) dW
models/_variance.py         dV = -V dtheta + b V dW', or + b sqrt(V) dW'
models/_laws.py             X = m + sqrt(I) Z, where I is the variance still to come
calibration/_link.py        m = a0 + a1 mean, and variance = c + d spread^2
calibration/_paper.py       the three steps, for those coefficients, b and rho
scoring/_scores.py          CRPS = E|X - y| - E|X - X'| / 2
trading/_market.py          dS = drift dt + volatility dB, and the penalty on an imbalance
trading/_problem.py         the greatest -log E[exp(-alpha profit)] / alpha
trading/_days.py            simulated days of forecasts and prices
trading/solvers/_lsmc.py    least-squares Monte Carlo

What this book adds is kept apart: `models.extensions`, `calibration.default`, the other solvers,
`diagnostics` and `desk`. The rest is plumbing: `data`, `plots`, `cli` and `_core`.
"""

import importlib
from types import ModuleType

from . import trading
from ._core import DataWarning, InputError
from .calibration import (
    Dynamics,
    Fit,
    Forecast,
    Later,
    SiteFits,
    calibrate,
    calibrate_sites,
    load_fit,
    rolling_forecast,
)
from .data import (
    Archive,
    DataUnavailable,
    load_dataset,
    load_prices,
    read_archive,
    read_prices,
    simulate_archive,
    simulated_coefficients,
)
from .desk import Backtest, Market, backtest, estimate_market, positions
from .diagnostics import (
    DynamicsCheck,
    DynamicsScore,
    ModelCheck,
    check_dynamics,
    check_model,
    score_dynamics,
)
from .models import (
    NIG,
    Bounded,
    Clock,
    Extended,
    Law,
    LogGH,
    LogNIG,
    LogNormal,
    Model,
    Normal,
    Paths,
    StudentT,
)
from .scoring import (
    Difference,
    bootstrap_means,
    crps_ensemble,
    diebold_mariano,
    pinball,
    pit_histogram,
    rank_histogram,
)

__all__ = [
    "NIG",
    "Archive",
    "Backtest",
    "Bounded",
    "Clock",
    "DataUnavailable",
    "DataWarning",
    "Difference",
    "Dynamics",
    "DynamicsCheck",
    "DynamicsScore",
    "Extended",
    "Fit",
    "Forecast",
    "InputError",
    "Later",
    "Law",
    "LogGH",
    "LogNIG",
    "LogNormal",
    "Market",
    "Model",
    "ModelCheck",
    "Normal",
    "Paths",
    "SiteFits",
    "StudentT",
    "backtest",
    "bootstrap_means",
    "calibrate",
    "calibrate_sites",
    "check_dynamics",
    "check_model",
    "crps_ensemble",
    "diebold_mariano",
    "estimate_market",
    "load_dataset",
    "load_fit",
    "load_prices",
    "pinball",
    "pit_histogram",
    "positions",
    "rank_histogram",
    "read_archive",
    "read_prices",
    "rolling_forecast",
    "score_dynamics",
    "simulate_archive",
    "simulated_coefficients",
    "trading",
]


def __getattr__(name: str) -> ModuleType:
    if name == "plots":
        return importlib.import_module(".plots", __name__)
    raise AttributeError(f"module 'fcore' has no attribute {name!r}")
