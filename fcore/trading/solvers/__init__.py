"""Ways to find a policy. `solve` chooses among them."""

from ._solve import solve, sweep

__all__ = ["solve", "sweep"]
