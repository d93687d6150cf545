"""From an archive to a fit, and from a fit to forecasts."""

from ._calibrate import calibrate, rolling_forecast
from ._dynamics import DynamicsCheck, check_dynamics
from ._fit import Fit
from ._forecast import Forecast
from ._load import load_fit
from ._sites import SiteFits, calibrate_sites

__all__ = [
    "DynamicsCheck",
    "Fit",
    "Forecast",
    "SiteFits",
    "calibrate",
    "calibrate_sites",
    "check_dynamics",
    "load_fit",
    "rolling_forecast",
]
