"""The models: predictive laws, the clock and path simulation."""

from .._core import moved_names
from ._bounded import Bounded, bare, outcome_of
from ._built_in import (
    MODELS,
    NIG,
    BuiltIn,
    LogGH,
    LogNIG,
    LogNormal,
    Normal,
    StudentT,
    diffusion_of,
    named_model,
)
from ._clock import Clock
from ._cut import Cut
from ._diffusion import Diffusion
from ._extended import Extended, expected_V, steady_part
from ._law import Law, pit_range
from ._model import Model, Paths, checked_state
from ._news import checked_step, step_each, step_with_news
from ._rules import ends_by_news, remaining_rule, step_rule
from ._shape import shape_of, with_shape
from ._tangent import tangent

without_bounds = bare

__all__ = [
    "MODELS",
    "NIG",
    "Bounded",
    "BuiltIn",
    "Clock",
    "Cut",
    "Diffusion",
    "Extended",
    "Law",
    "LogGH",
    "LogNIG",
    "LogNormal",
    "Model",
    "Normal",
    "Paths",
    "StudentT",
    "bare",
    "checked_state",
    "checked_step",
    "diffusion_of",
    "ends_by_news",
    "expected_V",
    "named_model",
    "outcome_of",
    "pit_range",
    "remaining_rule",
    "shape_of",
    "steady_part",
    "step_each",
    "step_rule",
    "step_with_news",
    "tangent",
    "with_shape",
    "without_bounds",
]

__getattr__ = moved_names(__name__, "InputError", "ModelCheck", "check_model")
