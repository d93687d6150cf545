"""The models: predictive laws, the clock and path simulation."""

from ._clock import Clock
from ._inputs import InputError
from ._laws import Law
from ._models import NIG, LogGH, LogNIG, LogNormal, Model, Normal, Paths, StudentT
from ._montecarlo import ModelCheck, check_model

__all__ = [
    "NIG",
    "Clock",
    "InputError",
    "Law",
    "LogGH",
    "LogNIG",
    "LogNormal",
    "Model",
    "ModelCheck",
    "Normal",
    "Paths",
    "StudentT",
    "check_model",
]
