"""The command line: ``fcore fit``, ``fcore predict`` and ``fcore trade``."""

import argparse
import os
import re
import sys
import tomllib
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import Any, NoReturn

from . import (
    Archive,
    DataWarning,
    InputError,
    SiteFits,
    calibrate,
    load_dataset,
    load_fit,
    read_archive,
    trading,
)
from .calibration._files import replacing
from .calibration._settings import METHODS
from .data._datasets import DATASETS
from .data._sources import blaming, expand
from .models._inputs import listed, require
from .models._models import MODELS


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers between commas, got {text!r}") from None


def _renaming(text: str) -> tuple[str, str]:
    theirs, _, ours = text.rpartition("=")
    if not theirs:
        raise argparse.ArgumentTypeError(f"expected YOURS=OURS, such as Messwert=obs, got {text!r}")
    return theirs, ours


_READING: dict[str, dict[str, Any]] = {
    "outcomes": {"metavar": "FILE", "help": "take the outcomes from this file"},
    "columns": {
        "type": _renaming,
        "action": "append",
        "metavar": "YOURS=OURS",
        "help": "rename a column; repeatable",
    },
    "variable": {"help": "the variable to read, or 'wind' for the speed from u and v"},
    "nearest": {
        "type": _numbers,
        "action": "append",
        "metavar": "LAT,LON",
        "help": "keep the nearest grid point; repeatable",
    },
    "issue_time": {"metavar": "TIME", "help": "the run's time, or 'first', if the file has none"},
    "timezone": {"metavar": "ZONE", "help": "the zone of times with no offset (default: UTC)"},
    "dayfirst": {"action": argparse.BooleanOptionalAction, "help": "whether 01/02 is in February"},
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark"},
    "encoding": {"help": "the text's encoding, such as cp1250"},
    "missing": {"action": "append", "metavar": "CODE", "help": "a code for a gap; repeatable"},
    "interval": {"type": float, "metavar": "P", "help": "the probability between lower and upper"},
    "sheet": {"help": "the sheet of a workbook"},
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fcore", description="Calibrate probabilistic forecasts, and trade on them."
    )
    commands = parser.add_subparsers(required=True, metavar="{fit,predict,trade}")

    def command(run: Any, example: str) -> Any:
        sub = commands.add_parser(
            run.__name__[1:],
            help=run.__doc__,
            description=run.__doc__,
            epilog=f"Example: {example}",
        )
        sub.set_defaults(run=run)
        return sub

    fit = command(_fit, "fcore fit simulated-wind --model log-nig --test-from 2015-01-22")
    predict = command(_predict, "fcore predict fit.json today.csv --quantiles 0.1,0.9")
    trade = command(_trade, "fcore trade --drift 0.5")
    predict.add_argument("fit", metavar="FIT", help="a saved fit")
    for sub in (fit, predict):
        sub.add_argument(
            "files", nargs="+", metavar="FILE", help=f"forecasts, or one of: {', '.join(DATASETS)}"
        )
        sub.add_argument(
            "--leads", type=_numbers, metavar="H,H,...", help="use only these leads, in hours"
        )
        group = sub.add_argument_group("reading")
        for name, options in _READING.items():
            group.add_argument(f"--{name.replace('_', '-')}", **options)
    fit.add_argument(
        "--model", required=True, choices=MODELS, help="the log- models are for positive outcomes"
    )
    fit.add_argument("--method", choices=METHODS, default="crps", help="how to fit (default: crps)")
    fit.add_argument("--calm", type=float, help="censor outcomes below this")
    fit.add_argument(
        "--test-from", metavar="DATE", help="hold out valid times from this ISO date on"
    )
    fit.add_argument("--out", metavar="FIT", help="save the fit as JSON")
    fit.add_argument(
        "--plot", metavar="IMAGE", help="draw the diagnostics to a .png, .pdf or .svg file"
    )
    predict.add_argument(
        "--quantiles",
        type=_numbers,
        default=[0.05, 0.5, 0.95],
        metavar="P,P,...",
        help="default: 0.05,0.5,0.95",
    )
    predict.add_argument("--out", metavar="CSV", help="write here instead of to standard output")
    trade.add_argument(
        "market", nargs="?", metavar="MARKET", help="a TOML file (default: the paper's problem)"
    )
    trade.add_argument("--fit", help="a saved fit, in place of the one that MARKET names")
    trade.add_argument("--drift", type=float, help="the price's drift, in EUR/MWh an hour")
    trade.add_argument("--ending", choices=["resolved", "truncated"], help="default: resolved")
    trade.add_argument(
        "--method", choices=["grid", "lsmc", "rule"], default="grid", help="default: grid"
    )
    trade.add_argument(
        "--paths", type=int, default=200_000, help="days to simulate (default: 200000)"
    )
    trade.add_argument("--seed", type=int, default=1, help="for those days (default: 1)")
    return parser


def _archive(args: Any, outputs: Sequence[str | None]) -> Archive:
    options = {name: value for name in _READING if (value := getattr(args, name)) is not None}
    named = len(args.files) == 1 and args.files[0] in DATASETS and not Path(args.files[0]).is_file()
    inputs = [
        *([] if named else args.files),
        *filter(None, [args.outcomes, getattr(args, "fit", None)]),
    ]
    taken = [path.resolve() for source in inputs for _, path in expand(source)]
    for output in filter(None, outputs):
        require(
            Path(output).resolve() not in taken,
            f"{output} is already in use here; choose another name",
        )
        taken.append(Path(output).resolve())
    if named:
        require(
            not options,
            f"{args.files[0]} is built in, and takes no {listed(f'{x}=' for x in options)}",
        )
        return load_dataset(args.files[0]).select(leads=args.leads)
    return read_archive(args.files, **{**options, "columns": dict(args.columns or [])}).select(
        leads=args.leads
    )


def _fit(args: Any) -> None:
    """Fit a model, and print its coefficients and scores."""
    drawable = args.plot is None or Path(args.plot).suffix.lower() in (".png", ".pdf", ".svg")
    require(drawable, f"--plot needs a name that ends in .png, .pdf or .svg, got {args.plot}")
    archive = _archive(args, [args.out, args.plot])
    train, test = archive.split(args.test_from) if args.test_from else (archive, archive)
    with ExitStack() as drafts:  # both files appear, or neither
        out, plot = (
            path and drafts.enter_context(replacing(path)) for path in (args.out, args.plot)
        )
        fit = calibrate(train, args.model, args.method, calm=args.calm)
        forecast = fit.predict(test)
        scores = forecast.score().rename(index="{:g} h".format).round(3)
        if out:
            fit.save(out)
        if plot:
            from . import plots

            plots.plt.switch_backend("agg")
            plots.use_style()
            plots.report(forecast).savefig(plot)
    where = (
        f"held out, from {args.test_from}"
        if args.test_from
        else "on the training data; hold some out with --test-from"
    )
    print(f"{fit}\n\nScores {where}\n{scores.to_string()}")


def _predict(args: Any) -> None:
    """Write calibrated forecasts as CSV. Outcomes are not needed."""
    table = load_fit(args.fit).predict(_archive(args, [args.out])).to_frame(args.quantiles)
    # A spreadsheet would run a name such as =A1 as a formula.
    table["site"] = table["site"].str.replace(r"^([=+\-@\t\r])", r"'\1", regex=True)
    options = {"index": False, "date_format": "%Y-%m-%dT%H:%M:%SZ", "float_format": "%.10g"}
    if args.out:
        with replacing(args.out) as draft:
            table.to_csv(draft, **options)
    else:
        table.to_csv(sys.stdout.buffer, **options)


def _keys(kind: Any, given: Any, where: str, supplied: Sequence[str] = ()) -> dict[str, Any]:
    require(isinstance(given, dict), f"{where} must be a table")
    known = {
        field.name: field.default is MISSING for field in fields(kind) if field.name not in supplied
    }
    unknown, absent = (
        set(given) - set(known),
        [x for x, needed in known.items() if needed and x not in given],
    )
    require(
        not unknown,
        f"{where} has no key {listed(sorted(unknown))}; its keys are {listed(known, 20)}",
    )
    require(not absent, f"{where} needs {listed(absent)}")
    return given


def _market(path: Path, fit_path: str | None) -> trading.Problem:
    require(path.is_file(), f"{path}: no such file")
    with blaming(str(path)):
        try:
            market = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"this is not TOML: {error}") from None
        named, site = market.pop("fit", None), market.pop("site", None)
        require(
            fit_path or isinstance(named, str),
            'name a saved fit, as fit = "fit.json" or with --fit',
        )
        fit = load_fit(fit_path or path.parent / named)
        if isinstance(fit, SiteFits):
            require(site in list(fit.fits), f"the key site must name one of {listed(fit.fits)}")
            fit = fit.fits[site]
        market.setdefault("leads", fit.clock.leads[::-1])
        _keys(trading.Problem, market, "the market", supplied=["model", "clock"])
        for name, kind in [
            ("price", trading.Price),
            ("power", trading.PowerCurve),
            ("settlement", trading.Settlement),
        ]:
            market[name] = kind(**_keys(kind, market[name], f"[{name}]"))
        return trading.Problem.from_fit(fit, **market)


def _trade(args: Any) -> None:
    """Solve a trading problem, and print the position to take and the expected result."""
    require(
        args.market or not args.fit,
        "--fit needs a MARKET file, which gives the forecast and prices",
    )
    problem = _market(Path(args.market), args.fit) if args.market else trading.paper_problem()
    price = problem.price if args.drift is None else replace(problem.price, drift=args.drift)
    problem = replace(problem, price=price, ending=args.ending or problem.ending)
    policy = trading.solve(problem, args.method)
    result = vars(trading.evaluate(policy, problem, args.paths, args.seed))
    position = policy.position(0, price.start, problem.m0, problem.V0)
    change = position - problem.held
    print(f"Position to take {problem.leads[0]:g} h before delivery: {position:.3f} MWh sold")
    print(f"Trade now: {'sell' if change >= 0 else 'buy'} {abs(change):.3f} MWh")
    print(f"\nExpected result over {args.paths:,} simulated days, in EUR (standard error)")
    labels = [
        "mean profit",
        "certainty equivalent",
        "imbalance cost",
        "loss on the worst 5% of days",
    ]
    for label, name in zip(labels, list(result)[::2], strict=True):
        print(f"  {label:30}{result[name]:10.3f} ({result[f'{name}_se']:.3f})")


def _report(kind: str, message: object) -> None:
    """Library messages name a keyword as their cure; here it is a flag."""
    flags = "|".join([*_READING, "calm"])
    text = re.sub(rf"\b({flags})=", lambda match: f"--{match[1].replace('_', '-')} ", str(message))
    text = re.sub(r"(--[a-z-]+) (?=[ ,;:.]|$)", r"\1", text).replace(
        "archive.select(leads=...)", "--leads"
    )
    print(f"fcore: {kind}: {text}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 2 for bad input."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always", DataWarning)
            args = _parser().parse_args(argv)
            args.run(args)
            sys.stdout.flush()
    except InputError as error:
        _report("error", error)
        return 2
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        return 130
    for note in notes:
        _report("note", note.message)
    return 0
