"""The commands and their flags."""

import argparse
from importlib import metadata
from typing import Any, NoReturn

from .._core import InputError
from ..calibration import DYNAMICS, METHODS, SCALES
from ..data import DATASETS
from ..models import MODELS

Command = argparse.ArgumentParser
_FILES = f"forecasts, or one of: {', '.join(DATASETS)}"
_PERIOD = "the length of a delivery, such as 15min (default: the step between valid times)"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers between commas, got {text!r}") from None


class _Collect(argparse.Action):
    """Gather the pairs of a repeated flag in a dict."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        theirs, _, ours = str(values).rpartition("=")
        if not theirs:
            problem = f"expected YOURS=OURS, such as Messwert=obs, got {values!r}"
            raise argparse.ArgumentError(self, problem)
        setattr(namespace, self.dest, {**(getattr(namespace, self.dest) or {}), theirs: ours})


READING: dict[str, dict[str, Any]] = {
    "outcomes": {"metavar": "FILE", "help": "take the outcomes from this file"},
    "columns": {"action": _Collect, "metavar": "YOURS=OURS", "help": "rename a column; repeatable"},
    "variable": {"help": "the variable to read, or 'wind' for the speed from u and v"},
    "nearest": {
        "type": _numbers,
        "action": "append",
        "metavar": "LAT,LON",
        "help": "keep the nearest grid point; repeatable",
    },
    "issue_time": {"metavar": "TIME", "help": "the run's time; or 'first', or 'name'"},
    "timezone": {"metavar": "ZONE", "help": "the zone of times with no offset (default: UTC)"},
    "dayfirst": {"action": argparse.BooleanOptionalAction, "help": "whether 01/02 is in February"},
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark"},
    "encoding": {"help": "the text's encoding, such as cp1250"},
    "missing": {"action": "append", "metavar": "CODE", "help": "a code for a gap; repeatable"},
    "interval": {"type": float, "metavar": "P", "help": "the probability between lower and upper"},
    "sheet": {"help": "the sheet of a workbook"},
    "unit": {"help": "the unit to work in, such as m/s; values in a stated unit are converted"},
    "tolerance": {"metavar": "TIME", "help": "take the nearest outcome within this, such as 10min"},
    "published_after": {"metavar": "TIME", "help": "from a run's time until it can be had, as 6h"},
    "skip_old_faults": {
        "action": "store_true",
        "default": None,
        "help": "leave out bad rows for past times, as trade always does",
    },
    "outcomes_period": {"metavar": "TIME", "help": "average the readings over this, such as 1h"},
}
_OWN = "columns variable unit timezone dayfirst decimal encoding missing sheet"
READING |= {
    f"outcomes_{name}": {
        "metavar": name.upper(),
        **READING[name],
        "help": f"as --{name}, for the outcomes alone",
    }
    for name in _OWN.split()
}
READING["outcomes_unit"]["help"] = "the unit of outcomes that state none"
OF_TABLES = ("columns", "timezone", "dayfirst", "decimal", "encoding", "missing", "sheet")


def _bounds(text: str) -> tuple[float | None, float | str | None]:
    """Either end may be empty, and the upper may name a column."""
    try:
        low, high = (part.strip() for part in text.split(","))
        lower = float(low) if low else None
    except ValueError:
        message = f"expected LOW,HIGH such as 0, or 0,1 or 0,capacity; got {text!r}"
        raise argparse.ArgumentTypeError(message) from None
    try:
        return lower, float(high) if high else None
    except ValueError:
        return lower, high


def _version() -> str:
    try:
        return metadata.version("dynamic-forecasts")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="fcore", description="Calibrate probabilistic forecasts, and trade on them.")
    top.add_argument("--version", action="version", version=f"fcore {_version()}")
    commands = top.add_subparsers(
        required=True, dest="command", metavar="{fit,predict,trade,backtest,example}"
    )
    for name, add_flags, example in [
        ("fit", _fit, "simulated-wind --model log-nig --test-from 2015-01-22"),
        ("predict", _predict, "fit.json today.csv --quantiles 0.1,0.9"),
        ("trade", _trade, "market.toml --forecast today.csv --deliveries held.csv"),
        ("backtest", _backtest, "past.csv --prices prices.csv --model nig --test-from 2025-01-01"),
        ("example", _example, "demo"),
    ]:
        purpose, epilog = add_flags.__doc__, f"Example: fcore {name} {example}"
        add_flags(commands.add_parser(name, help=purpose, description=purpose, epilog=epilog))
    return top


def _fitting(command: Command, required: bool) -> None:
    add = command.add_argument
    add("files", nargs="+" if required else "*", metavar="FILE", help=_FILES)
    add("--model", required=required, choices=MODELS, help="log- models are for positive outcomes")
    add("--method", choices=METHODS, default="crps", help="how to fit (default: crps)")
    add("--calm", type=float, help="censor outcomes below this")
    add(
        "--bounds",
        type=_bounds,
        metavar="LOW,HIGH",
        help="cut the law off there: 0, or 0,1 or 0,capacity (a column)",
    )
    add("--scale", choices=SCALES, default="auto", help="of a bounded model")
    add("--dynamics", choices=DYNAMICS, default="auto", help="how forecasts move")
    add(
        "--delay",
        type=float,
        metavar="H",
        help="hours from a valid time until its outcome is known",
    )
    add("--test-from", metavar="DATE", help="hold out valid times from this ISO date on")
    add("--plot", metavar="IMAGE", help="draw the results to a .png, .pdf or .svg file")


def _fit(command: Command) -> None:
    """Fit a model, and print its coefficients and scores."""
    _fitting(command, required=True)
    command.add_argument("--out", metavar="FIT", help="save the fit as JSON")
    _add_reading(command)


def _predict(command: Command) -> None:
    """Write calibrated forecasts as CSV. Outcomes are not needed."""
    add = command.add_argument
    add("fit", metavar="FIT", help="a saved fit")
    add("files", nargs="+", metavar="FILE", help=_FILES)
    add(
        "--quantiles",
        type=_numbers,
        default=[0.05, 0.5, 0.95],
        metavar="P,P,...",
        help="default: 0.05,0.5,0.95",
    )
    add("--out", metavar="CSV", help="write here instead of to standard output")
    _add_reading(command)


def _trade(command: Command) -> None:
    """Give the positions to take: for one delivery, or as CSV for all in the latest run."""
    add = command.add_argument
    add("market", nargs="?", metavar="MARKET", help="a TOML file (default: the paper's problem)")
    add("--fit", help="a saved fit, in place of the one that MARKET names")
    add("--drift", type=float, help="the price's drift, in EUR/MWh an hour")
    add = command.add_argument_group("for one delivery").add_argument
    add("--ending", choices=["resolved", "truncated"], help="default: resolved")
    methods = ["grid", "search", "lsmc", "bands", "rule"]
    add("--method", choices=methods, default="grid", help="default: grid")
    add("--paths", type=int, default=200_000, help="days to simulate (default: 200000)")
    add("--seed", type=int, default=1, help="for those days (default: 1)")
    add = command.add_argument_group("for the latest run").add_argument
    add("--forecast", dest="files", nargs="+", metavar="FILE", help=_FILES)
    add("--now", metavar="TIME", help="of this trade (default: that of the latest run)")
    add("--deliveries", metavar="FILE", help="a table of what is held, and of prices now")
    add("--period", metavar="TIME", help=_PERIOD)
    add("--out", metavar="CSV", help="write here instead of to standard output")
    _add_reading(command, "deliveries", "prices")


def _backtest(command: Command) -> None:
    """Print what several ways of trading would have earned."""
    _fitting(command, required=False)
    add = command.add_argument
    add("--fit", help="a saved fit, in place of --model")
    add("--prices", nargs="+", action="extend", metavar="FILE", help="real prices, or: belgium")
    add("--gate", "--prices-gate", help="of prices that have no trade time, such as 'D-1 12:00'")
    add("--market", metavar="MARKET", help="a TOML file of terms; with no --prices, it settles too")
    add("--cost", type=_numbers, metavar="C,C,...", help="for each MWh traded, or at each gate")
    add("--period", metavar="TIME", help=_PERIOD)
    add("--drift", action="store_true", help="let the policies bet on past mean price moves")
    add("--out", metavar="CSV", help="write the accounts of every policy and delivery")
    _add_reading(command, "prices")


def _example(command: Command) -> None:
    """Write the forecasts, prices and market file of a simulated wind farm."""
    command.add_argument("folder", metavar="FOLDER", help="where to write them")


def _add_reading(command: argparse.ArgumentParser, *tables: str) -> None:
    """The options of `read_archive`, with flags of their own for these other tables."""
    command.add_argument(
        "--leads", type=_numbers, metavar="H,H,...", help="use only these leads, in hours"
    )
    group = command.add_argument_group("reading")
    for name, options in READING.items():
        group.add_argument(f"--{name.replace('_', '-')}", **options)
    for table in tables:
        for name in OF_TABLES:
            own = {
                "metavar": name.upper(),
                **READING[name],
                "help": f"as --{name}, for the {table}",
            }
            group.add_argument(f"--{table}-{name}", **own)
