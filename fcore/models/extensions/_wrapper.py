"""What a model that is built around another takes from it.

`Bounded` changes a model's law and keeps its steps, and `Extended` changes its steps and keeps its
law. All else is the inner model's: the name, the b that calibration fits, and the meaning of V.
"""

from dataclasses import dataclass, replace

from ..._core import Array
from .._model import Model, with_shape


@dataclass(frozen=True)
class Wrapper(Model):
    """A model that is built around ``model``."""

    model: Model

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.model.name

    @property
    def support(self) -> tuple[float, float]:  # type: ignore[override]
        return self.model.support

    @property
    def b(self) -> float:
        """The inner model's b, if it has one."""
        return self.model.b  # type: ignore[attr-defined]

    @property
    def largest_b(self) -> float:  # type: ignore[override]
        return self.model.largest_b

    @property
    def decay(self) -> float:
        return self.model.decay

    def uncertainty(self, m: Array, variance: Array) -> Array:
        return self.model.uncertainty(m, variance)

    def revision(self, m: Array, later: Array) -> Array:
        return self.model.revision(m, later)


@with_shape.register
def _(wrapper: Wrapper, b: float) -> Model:
    return replace(wrapper, model=with_shape(wrapper.model, b))
