"""The command line: ``fcore fit``, ``predict``, ``trade``, ``backtest`` and ``example``.

`main` runs a command, and reports its errors and notes in one line each. The flags are in
`_arguments`, the commands in `_commands`, and what they read and write in `_files`.
"""

import os
import re
import sys
import warnings
from collections.abc import Sequence
from functools import partial

from .._core import DataWarning, InputError, on_first_compile
from ._arguments import READING, parser
from ._commands import backtest, fit, predict, trade
from ._example import example

_COMMANDS = {
    "fit": fit,
    "predict": predict,
    "trade": trade,
    "backtest": backtest,
    "example": example,
}


def _report(kind: str, message: object) -> None:
    """Library messages name a keyword as their cure; here it is a flag."""
    flags = "|".join([*READING, "calm", "period", "now", "gate"])
    text = re.sub(rf"\b({flags})=", lambda match: f"--{match[1].replace('_', '-')} ", str(message))
    text = re.sub(r"(--[a-z-]+) (?=[ ,;:.]|$)", r"\1", text)  # a flag with no value after it
    text = text.replace("archive.select(leads=...)", "--leads")
    text = text.replace("n_paths", "--paths")
    print(f"fcore: {kind}: {text}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 2 for bad input."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        compiling = partial(_report, "note", "compiling at first use, which takes some seconds")
        with warnings.catch_warnings(record=True) as notes, on_first_compile(compiling):
            warnings.simplefilter("always", DataWarning)
            args = parser().parse_args(argv)
            _COMMANDS[args.command](args)
            sys.stdout.flush()
    except InputError as error:
        _report("error", error)
        return 2
    except MemoryError:
        _report("error", "this needs more memory than there is; use less data or fewer paths")
        return 2
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        return 130
    for message in dict.fromkeys(str(note.message) for note in notes):
        _report("note", message)
    return 0
