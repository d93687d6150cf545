"""The four commands. Each takes the parsed flags, calls the library, and prints or writes."""

import warnings
from argparse import Namespace
from dataclasses import replace

import pandas as pd

from .. import desk
from .._core import DataWarning, listed, require
from ..calibration import Fit, calibrate, load_fit
from ..data import Archive, gate_times, instant, read_deliveries
from ..desk import Market, positions
from ..trading import PriceProcess, Problem, evaluate, paper_problem, solve
from ._files import (
    MarketFile,
    archive_of,
    drafts,
    draw,
    prices_of,
    require_drawable,
    require_new,
    table_options,
    write_csv,
)

# The flags that shape a fit, with their defaults.
_FITTING = {
    "method": "crps",
    "calm": None,
    "bounds": None,
    "scale": "auto",
    "dynamics": "auto",
    "delay": None,
}
_LABELS = {
    "mean_profit": "mean profit",
    "ce": "certainty equivalent",
    "imbalance_cost": "imbalance cost",
    "tail_loss": "loss on the worst 5% of days",
}


def _fitted(train: Archive, args: Namespace) -> Fit:
    return calibrate(train, args.model, **{name: getattr(args, name) for name in _FITTING})


def fit(args: Namespace) -> None:
    require_drawable(args.plot)
    archive = archive_of(args, [args.out, args.plot])
    train, test = archive.split(args.test_from) if args.test_from else (archive, archive)
    with drafts(args.out, args.plot) as (out, plot):
        result = _fitted(train, args)
        forecast = result.predict(test)
        scores = forecast.score().rename(index="{:g} h".format).round(3)
        if out:
            result.save(out)
        if plot:
            draw("report", forecast, plot)
    where = (
        f"held out, from {args.test_from}"
        if args.test_from
        else "on the training data; hold some out with --test-from"
    )
    print(f"{result}\n\nScores {where}\n{scores.to_string()}")


def predict(args: Namespace) -> None:
    saved = load_fit(args.fit)
    archive = archive_of(args, [args.out])
    forecast = saved.predict(archive)
    if archive.unit not in (None, forecast.unit):
        message = f"the file is in {archive.unit}; the forecasts are in the fit's {forecast.unit}"
        warnings.warn(message, DataWarning, stacklevel=1)
    write_csv(forecast.to_frame(args.quantiles), args.out)


def trade(args: Namespace) -> None:
    require(
        args.market or not (args.fit or args.files),
        f"--{'fit' if args.fit else 'forecast'} needs a MARKET file, with the market's terms",
    )
    if args.files:
        _latest_run(args)
        return
    for name in ("deliveries", "out", "period", "leads", "now"):
        require(getattr(args, name) is None, f"--{name} needs --forecast")
    problem = MarketFile(args).problem() if args.market else paper_problem()
    _one_delivery(replace(problem, ending=args.ending or problem.ending), args)


def _drifting(price: PriceProcess, drift: float | None) -> PriceProcess:
    """A market file's price is always a `Price`."""
    return price if drift is None else replace(price, drift=drift)  # type: ignore[type-var]


def _one_delivery(problem: Problem, args: Namespace) -> None:
    problem = replace(problem, price=_drifting(problem.price, args.drift))
    policy = solve(problem, args.method)
    result = vars(evaluate(policy, problem, args.paths, args.seed))
    position = policy.position(0, problem.price.start, problem.m0, problem.V0)
    change = position - problem.held
    print(f"Position to take {problem.leads[0]:g} h before delivery: {position:.3f} MWh sold")
    print(f"Trade now: {'sell' if change >= 0 else 'buy'} {abs(change):.3f} MWh")
    print(f"\nExpected result over {args.paths:,} simulated days, in EUR (standard error)")
    for name, label in _LABELS.items():
        print(f"  {label:30}{result[name]:10.3f} ({result[f'{name}_se']:.3f})")


def _latest_run(args: Namespace) -> None:
    require(args.ending != "truncated", "--forecast takes only the resolved ending")
    require(args.method == "grid", "--forecast chooses its own solver, so give no --method")
    file = MarketFile(args)
    archive = archive_of(args, [args.out])
    fit = file.fit()
    if file.site is not None and file.site in archive.sites:
        archive = archive.select(sites=file.site)
    market = file.market(fit, archive)
    require_new([args.out], file.inputs)
    market = replace(market, price=_drifting(market.price, args.drift))
    given = None
    if args.deliveries:
        now = instant(args.now, "--now") if args.now else archive.issue_time.max()
        given = read_deliveries(args.deliveries, now, **table_options(args, "deliveries"))
    held = file.keys.get("held")
    period = args.period or file.keys.get("period")
    write_csv(
        positions(fit, archive, market, given, held=held, period=period, now=args.now), args.out
    )


def backtest(args: Namespace) -> None:
    if not args.files and args.prices:  # as in --prices prices.csv past.csv
        args.prices, args.files = args.prices[:1], args.prices[1:]
    require(args.files, "give the forecasts, as FILE; see fcore backtest --help")
    require(args.prices or not args.gate, "--gate needs --prices")
    require(args.prices or args.market, "give real --prices, or the terms of a --market")
    require(bool(args.model) != bool(args.fit), "give either a --model to fit, or a saved --fit")
    require(args.test_from or args.fit, "--model needs --test-from, the first delivery to trade")
    unused = [f"--{name}" for name, default in _FITTING.items() if getattr(args, name) != default]
    if args.fit and unused:
        message = f"a saved fit is used as it is, so {listed(unused)} had no effect"
        warnings.warn(message, DataWarning, stacklevel=1)
    require_drawable(args.plot)
    archive = archive_of(args, [args.out, args.plot])
    file = MarketFile(args) if args.market else None
    terms = file.terms(with_prices=bool(args.prices)) if file else {}
    if args.cost:
        terms["cost"] = args.cost if len(args.cost) > 1 else args.cost[0]
    prices = prices_of(args.prices, args.gate, args) if args.prices else Market(**terms)
    with drafts(args.out, args.plot) as (out, plot):
        fit = load_fit(args.fit) if args.fit else _fitted(_known(archive, prices, args), args)
        options = {name: terms[name] for name in ("cost", "power", "limits") if name in terms}
        period = args.period or (file.keys.get("period") if file else None)
        result = desk.backtest(
            fit, archive, prices, args.test_from, period=period, drift=args.drift, **options
        )
        if out:
            write_csv(result.to_frame(), out)
        if plot:
            draw("backtest", result, plot)
    print(result)


def _known(archive: Archive, prices: pd.DataFrame | Market, args: Namespace) -> Archive:
    """The forecasts whose outcomes were in by the first gate."""
    start = instant(args.test_from, "--test-from")
    archive.split(start)  # for its error, if the date leaves nothing on one side
    if isinstance(prices, Market):
        gate = start - pd.Timedelta(hours=max(prices.leads, default=0))
        if prices.gates:
            gate = min(
                start, gate_times(prices.gates[0], pd.DatetimeIndex([start]), prices.timezone)[0]
            )
    else:
        gate = min([start, *prices["trade_time"][prices["valid_time"] >= start].nsmallest(1)])
    return archive.split(gate - pd.Timedelta(hours=max(args.delay or 0, 1), seconds=-1))[0]
