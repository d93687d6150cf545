"""The choices that define a fit, and their checks."""

from dataclasses import dataclass

from .._core import choice, number, require

METHODS = ("crps", "likelihood", "paper")


@dataclass(frozen=True)
class Settings:
    """See `calibrate`. In a finished fit, nothing is left to be chosen automatically."""

    method: str
    predictors: tuple[str, ...]
    variance_predictors: tuple[str, ...]
    shrinkage: float
    calm: float | None
    window: float | None
    half_life: float | None

    def __post_init__(self) -> None:
        choice(self.method, "method", METHODS)
        object.__setattr__(self, "shrinkage", number(self.shrinkage, "shrinkage", 0))
        for name in ("calm", "window", "half_life"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, number(getattr(self, name), name))
                require(getattr(self, name) > 0, f"{name} must be positive")
        for name in ("predictors", "variance_predictors"):
            given = getattr(self, name)
            names = (given,) if isinstance(given, str) else tuple(dict.fromkeys(given))
            object.__setattr__(self, name, names)
            require(not (names and self.method == "paper"), f"the paper's method takes no {name}")
