"""What a user's program can see of fcore. Run this file to record it for a release:

    python tests/released/surface.py tests/released/COMMIT

Run `later.py` on the same folder too. A recorded folder never changes afterwards. All its data is
simulated.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import fcore
from fcore import plots, trading
from fcore.cli import main

EVERY_PREDICTOR = ["season", "hour", "errors", "previous", "pressure"]
FITS = {
    "paper": ("log-nig", {"method": "paper"}),
    "no-clock": ("nig", {"method": "paper"}),
    "predictors": (
        "student-t",
        {"predictors": EVERY_PREDICTOR, "variance_predictors": [*EVERY_PREDICTOR, "level"]},
    ),
    "calms": ("log-gh", {"calm": 3.0, "half_life": 40}),
    "one-lead": ("log-normal", {"method": "likelihood", "window": 50}),
    "by-site": ("nig", {}),
}


def parameters(function):
    return [
        [x.name, x.kind.name, None if x.default is x.empty else repr(x.default)]
        for x in inspect.signature(function).parameters.values()
        if not x.name.startswith("_")
    ]


def names():
    """Every public name, with its parameters if it can be called."""
    found = {}
    for module in (fcore, trading, plots):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            is_error = inspect.isclass(thing) and issubclass(thing, Exception)
            found[path] = parameters(thing) if callable(thing) and not is_error else None
            if inspect.isclass(thing) and not is_error:
                for member, value in inspect.getmembers(thing):
                    if not member.startswith("_"):
                        is_method = inspect.isfunction(value) or inspect.ismethod(value)
                        found[f"{path}.{member}"] = parameters(value) if is_method else None
    return found


def flags():
    """Each command's flags, and the choices that they take."""
    found = {}
    for command in ("fit", "predict", "trade", "backtest"):
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([command, "--help"])
        found[command] = sorted(set(re.findall(r"--[a-z-]+[a-z]", text.getvalue())))
        for flag, choices in set(re.findall(r"(--[a-z-]+) \{(.*?)\}", text.getvalue())):
            found[f"{command} {flag}"] = sorted(choices.split(","))
    return found


def simulated_table():
    """Two sites, two valid times a day, three leads, and a column of the user's own."""
    rng, clock, n = np.random.default_rng(0), fcore.Clock([12, 24, 36], 0.16), 120
    sites = []
    for site in ("north", "south"):
        m, V = rng.uniform(3, 10, n), rng.uniform(0.04, 0.12, n)
        table = fcore.simulate_archive(fcore.LogNIG(0.1), m, V, clock, n, rng).to_frame()
        times = pd.date_range("2021-03-01", periods=n, freq="12h", tz="UTC").repeat(3)
        sites.append(table.assign(site=site, valid_time=times, pressure=rng.normal(1000, 9, 3 * n)))
    table = pd.concat(sites)
    return table.assign(mean=0.5 + 0.9 * table["mean"], variance=table["variance"] / 2)


def archive_for(kind, table):
    if kind == "calms":
        table = table.assign(obs=table["obs"].where(table["obs"] >= 3, 0))
    if kind == "no-clock":  # with the leads reversed, the paper's rho is undefined
        table = table.assign(lead=48 - table["lead"])
    if kind == "one-lead":
        table = table[table["lead"] == 12]
    if kind == "by-site":
        table = pd.concat([table, table[:6].assign(site="too short")])
    return fcore.read_archive(table)


def fit_of(kind, archive):
    model, options = FITS[kind]
    calibrate = fcore.calibrate_sites if kind == "by-site" else fcore.calibrate
    with warnings.catch_warnings(action="ignore", category=fcore.DataWarning):
        return calibrate(archive, model, **options)


def forecasts(fit, archive):
    """Every eleventh forecast, with its quantiles and scores."""
    with warnings.catch_warnings(action="ignore", category=fcore.DataWarning):
        forecast = fit.predict(archive)
    table = forecast.to_frame().merge(forecast.scores())
    return table.drop(columns=["site", "valid_time"])[::11]


def problems():
    paper = trading.paper_problem(drift=0.2, correlation=-0.4, b=0.15)
    return {
        "paper": paper,
        "costs": replace(paper, cost=[0.5, 1, 2], leads=[24, 12, 6], held=0.05),
        "short clock": replace(
            paper, model=fcore.StudentT(0.5), V0=1.5, clock=fcore.Clock([3, 24], 0.16)
        ),
    }


def trades():
    """For each problem: a simulated day, and the grid solver's value and positions on it."""
    found = {}
    for name, problem in problems().items():
        policy, days = trading.solve(problem), problem.simulate(2, seed=7)
        found[name] = {
            "value": policy.value,
            "days": np.column_stack([days.price, days.m, days.V, days.outcome]).tolist(),
            "accounts": trading.settle(policy, problem, days).to_dict("list"),
        }
    return found


def simulated_prices(archive):
    """Two gates for each delivery, and a price for each side of an imbalance."""
    rng, times = np.random.default_rng(1), archive.valid_time.unique()
    early, move, short, long = rng.normal(size=(4, times.size))
    last = 50 + 10 * early + 2 * move
    sides = {"short_price": last + 30 * np.abs(short), "long_price": last - 5 * np.abs(long)}
    gates = [(35, 50 + 10 * early), (11, last)]
    return pd.concat(
        pd.DataFrame({"valid_time": times, "lead": lead, "price": price, **sides})
        for lead, price in gates
    )


def at_the_desk(fit, archive):
    """A backtest, the market that the prices show, and the positions for the latest run."""
    prices, power = simulated_prices(archive), trading.PowerCurve([3, 12], [0, 1])
    with warnings.catch_warnings(action="ignore", category=fcore.DataWarning):
        backtest = fcore.backtest(fit, archive, prices, "2021-04-10", cost=[0.2, 1], power=power)
        market = fcore.estimate_market(fit, archive, prices)
        terms = replace(market, leads=[], cost=0.5, power=power)
        so_far = archive.take(archive.issue_time <= "2021-04-20")
        return backtest, market, fcore.positions(fit, so_far, terms, held=0.1)


def desk(folder):
    """What each policy earned, and today's positions, with the fit that the release saved."""
    archive = archive_for("paper", pd.read_csv(folder / "archive.csv")).select(sites="north")
    backtest, market, today = at_the_desk(fcore.load_fit(folder / "fit-paper.json"), archive)
    earned = backtest.summary()["revenue"]
    return {
        **{f"revenue of {policy}": earned[policy] for policy in earned.index},
        "volatility": market.price.volatility,
        "positions": today["position"].tolist(),
    }


def results():
    """The index and columns of each table that fcore returns, and the fields of other results."""
    archive = archive_for("calms", simulated_table())
    fit, problem = fit_of("calms", archive), trading.paper_problem()
    forecast, rule = fit.predict(archive), trading.solve(problem, "rule")
    model_check = fcore.check_model(fcore.NIG(0.5), 0, 1, 1000)
    dynamics = fcore.check_dynamics(fit, archive, n_resamples=50)
    small = archive.select(sites="north", leads=[12, 24])
    paper, sites = fit_of("paper", small), fit_of("by-site", small)
    things = {
        "archive": archive,
        "archive.to_frame": archive.to_frame(),
        "archive.to_frame(full)": archive.to_frame(full=True),
        "simulated_coefficients": fcore.simulated_coefficients("wind"),
        "fit": fit,
        "fit.training": fit.training,
        "fit.coefficients": fit.coefficients,
        "fit.rho": fit.rho,
        "fit.summary": fit.summary(),
        "fit.summary(paper)": paper.summary(),
        "fit.standard_errors": paper.standard_errors(small, 2),
        "sites": sites,
        "sites.summary": sites.summary(),
        "forecast": forecast,
        "forecast.to_frame": forecast.to_frame(),
        "forecast.scores": forecast.scores(),
        "forecast.score": forecast.score(),
        "pit_histogram": forecast.pit_histogram(),
        "rank_histogram": fcore.rank_histogram([1], [[0, 2]]),
        "diebold_mariano": fcore.diebold_mariano(np.arange(9), np.ones(9)),
        "paths": fit.model.simulate(5, 0.1, fit.clock),
        "check_model": model_check,
        "check_model.table": model_check.table,
        "check_model.checks": model_check.table.T,
        "check_dynamics": dynamics,
        "check_dynamics.table": dynamics.table,
        "check_dynamics.checks": dynamics.table.T,
        "check_dynamics.b": dynamics.b,
        "check_dynamics.b.sources": dynamics.b.T,
        "check_dynamics.histories": dynamics.histories,
        "policy": rule,
        "evaluate": trading.evaluate(rule, problem, 100),
        "compare": trading.compare({"rule": rule}, problem, 100),
        "settle": trading.settle(rule, problem, problem.simulate(1)),
    }
    north = archive.select(sites="north")
    backtest, market, today = at_the_desk(fit, north)
    bounded = fcore.calibrate(small, "nig", bounds=(0, None)).predict(small)
    score = fcore.score_dynamics(fit, *north.split("2021-04-10"), n_paths=20)
    things |= {
        "fit.dynamics": fit.dynamics,
        "forecast.advance": forecast.advance(12, 2),
        "bounded.to_frame": bounded.to_frame(),
        "bounded.score": bounded.score(),
        "score_dynamics": score,
        "score_dynamics.table": score.table,
        "read_prices": fcore.read_prices(simulated_prices(north)),
        "backtest": backtest,
        "backtest.to_frame": backtest.to_frame(),
        "backtest.summary": backtest.summary(),
        "backtest.policies": backtest.summary().T,
        "estimate_market": market,
        "positions": today,
    }
    return {name: _parts(thing) for name, thing in things.items()}


def _parts(thing):
    if isinstance(thing, pd.DataFrame):
        return [*(f"index: {name}" for name in thing.index.names), *thing.columns]
    if isinstance(thing, dict):
        return list(thing)
    return [x.name for x in dataclasses.fields(thing) if not x.name.startswith("_")]


def _write(path, found):
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(found.items())]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record(folder):
    folder.mkdir()
    for describe in (names, flags, results, trades):
        _write(folder / f"{describe.__name__}.json", describe())
    simulated_table().to_csv(folder / "archive.csv", index=False, float_format="%.5g")
    for kind in FITS:
        archive = archive_for(kind, pd.read_csv(folder / "archive.csv"))
        fit = fit_of(kind, archive)
        fit.save(folder / f"fit-{kind}.json")
        table = forecasts(fit, archive)
        table.to_csv(folder / f"forecasts-{kind}.csv", index=False, float_format="%.12g")
    _write(folder / "desk.json", desk(folder))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
