"""What fcore raises and warns about."""

from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the cause."""


class DataWarning(UserWarning):
    """Something in the data was dropped, guessed or could not be estimated."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def listed(values: Iterable[object], most: int = 8) -> str:
    """The first few values, for a message."""
    words = [f"{value:g}" if isinstance(value, float) else str(value) for value in values]
    return ", ".join(words[:most]) + (", ..." if len(words) > most else "")
