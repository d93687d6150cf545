"""From an archive to a fit, and from a fit to forecasts."""

from .._core import moved_names
from ._calibrate import calibrate, rolling_forecast
from ._emos import uncertain
from ._fit import Fit
from ._forecast import Forecast
from ._load import load_fit
from ._rho import spans
from ._settings import METHODS
from ._sites import SiteFits, calibrate_sites

__all__ = [
    "METHODS",
    "Fit",
    "Forecast",
    "SiteFits",
    "calibrate",
    "calibrate_sites",
    "load_fit",
    "rolling_forecast",
    "spans",
    "uncertain",
]

__getattr__ = moved_names(__name__, "DynamicsCheck", "check_dynamics")
