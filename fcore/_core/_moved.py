"""Names that a release offered from a package which no longer holds them."""

import importlib
from collections.abc import Callable


def moved_names(package: str, *names: str) -> Callable[[str], object]:
    """A module ``__getattr__`` that finds these names in `fcore`, so old imports keep working."""

    def find(name: str) -> object:
        if name not in names:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module("fcore"), name)

    return find
