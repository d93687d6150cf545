"""The models: predictive laws, the clock and path simulation."""

from .._core import moved_names
from ._clock import Clock
from ._laws import Law
from ._models import (
    MODELS,
    NIG,
    LogGH,
    LogNIG,
    LogNormal,
    MixtureModel,
    Model,
    Normal,
    Paths,
    StudentT,
    named_model,
)

__all__ = [
    "MODELS",
    "NIG",
    "Clock",
    "Law",
    "LogGH",
    "LogNIG",
    "LogNormal",
    "MixtureModel",
    "Model",
    "Normal",
    "Paths",
    "StudentT",
    "named_model",
]

__getattr__ = moved_names(__name__, "InputError", "ModelCheck", "check_model")
