"""Gauss rules for V, which the grid solver uses in place of draws."""

from .._core import Array
from ._diffusion import Diffusion
from ._variance import Transition, Variance


def step_rule(diffusion: Diffusion, V: float, theta: float, size: int) -> Transition:
    return diffusion.transition(V, theta, size)


def remaining_rule(variance: Variance, V: float, size: int) -> tuple[Array, Array]:
    return variance.remaining(V, size)


def ends_by_news(diffusion: Diffusion, x: Array, news: Array, rule: Transition) -> Array | None:
    return diffusion.ends_by_news(x, news, rule)
