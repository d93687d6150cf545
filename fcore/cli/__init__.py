"""The command line: ``fcore fit``, ``fcore predict`` and ``fcore trade``."""

from ._main import main

__all__ = ["main"]
