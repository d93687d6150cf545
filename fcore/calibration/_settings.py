"""The choices that define a fit, and their checks."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._core import choice, require, set_number

METHODS = ("crps", "likelihood", "paper")


@dataclass(frozen=True)
class Settings:
    """The options of `calibrate`, which has their defaults.

    Predictors and ``calm`` that are None are chosen from the data. A finished fit holds the choice.
    """

    method: str
    predictors: Sequence[str] | None
    variance_predictors: Sequence[str] | None
    shrinkage: float
    calm: float | None
    window: float | None
    half_life: float | None

    def __post_init__(self) -> None:
        choice(self.method, "method", METHODS)
        set_number(self, "shrinkage", 0)
        for name in ("calm", "window", "half_life"):
            if getattr(self, name) is not None:
                set_number(self, name)
                require(getattr(self, name) > 0, f"{name} must be positive")
        for name in ("predictors", "variance_predictors"):
            if (given := getattr(self, name)) is None:
                continue
            names = (given,) if isinstance(given, str) else tuple(dict.fromkeys(given))
            object.__setattr__(self, name, names)
            require(not (names and self.method == "paper"), f"the paper's method takes no {name}")
