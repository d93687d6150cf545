import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import pandas as pd
import properscoring
from bench_laws import quad_crps
from distributed import Client, LocalCluster
from measure import duration, faster, scaling, seconds
from scipy import optimize

import fcore


def papers(copies):
    """The paper's training archive, with that many times its sites."""
    frames = (
        fcore.load_dataset(seed=i).split("2015-01-22")[0].to_frame(full=True) for i in range(copies)
    )
    return pd.concat([x.assign(site=x["site"] + f"-{i}") for i, x in enumerate(frames)])


def fit_of(forecasts):
    archive = fcore.read_archive(papers(forecasts // 41_496))
    fcore.calibrate(archive.select(sites="S000-0"), "nig")
    return lambda: fcore.calibrate(archive, "nig")


def finland_of(forecasts, rounded=False):
    """Its training year, as so many sites; with ``rounded``, at whole hours of lead."""
    table = fcore.load_dataset("finland").split("2026-01-01")[0].to_frame()
    if rounded:
        table = table.assign(lead=table["lead"].round()).drop_duplicates(["valid_time", "lead"])
    copies = [table.assign(site=f"copy {i}") for i in range(forecasts // 103_251)]
    archive = fcore.read_archive(pd.concat(copies))
    fcore.calibrate(archive.split("2025-02-01")[0], "nig", bounds=(0, None))
    return lambda: fcore.calibrate(archive, "nig", bounds=(0, None))


def finland_rows():
    try:
        many, few = (seconds(finland_of(103_251, rounded), 2) for rounded in (False, True))
    except fcore.DataUnavailable as error:
        print(error, file=sys.stderr)
        return
    peer = f"rounded to 67 leads: {duration(few)}"
    yield "Finland's fit, at 57,857 leads", duration(many), peer, f"{many / few:.1f}x as long", ""
    yield scaling("Finland's fit, as ten sites: {:,} forecasts", finland_of, 103_251)


def read_of(folder, forecasts):
    path = f"{folder}/archive.csv"
    papers(forecasts // 41_496).to_csv(path, index=False, float_format="%.3f")
    return lambda: fcore.read_archive(path)


def first_and_second_fit():
    """The README's command, with an empty cache of kernels and then again."""
    command = [sys.executable, *"-m fcore fit simulated-wind --model log-nig".split()]
    with tempfile.TemporaryDirectory() as cache:
        options = {"env": {**os.environ, "NUMBA_CACHE_DIR": cache}, "capture_output": True}
        run = partial(subprocess.run, [*command, "--test-from=2015-01-22"], check=True, **options)
        return seconds(run, 1), seconds(run, 1)


def rows():
    rng = np.random.default_rng(0)
    y, members = rng.normal(size=200_000), rng.normal(size=(200_000, 50))
    ours, theirs = (seconds(partial(x.crps_ensemble, y, members)) for x in (fcore, properscoring))
    yield faster("ensemble CRPS, 200,000 x 50", "properscoring", ours, theirs, 2)

    small = fcore.load_dataset().select(leads=24, sites=["S000", "S090", "S180", "S270"])
    frame = small.to_frame()

    def loss(x):
        m, V = x[0] + x[1] * frame["mean"], np.exp(x[2]) + np.exp(x[3]) * frame["variance"]
        return np.mean(
            [quad_crps(*case, np.exp(x[4])) for case in zip(frame["obs"], m, V, strict=True)]
        )

    ours = seconds(
        lambda: fcore.calibrate(small, "nig", predictors=(), variance_predictors=(), shrinkage=0)
    )
    theirs = seconds(lambda: optimize.minimize(loss, [0, 1, -1, 0, -0.3], method="Nelder-Mead"), 1)
    yield faster(
        f"minimum-CRPS fit, {len(small)} cases", "Nelder-Mead over `quad`", ours, theirs, 100
    )
    first, second = min(first_and_second_fit() for _ in range(3))
    ratio = f"{first / second:.1f}x as long"
    yield (
        "first `fcore fit`, which compiles",
        duration(first),
        f"the next: {duration(second)}",
        ratio,
        "",
    )
    yield scaling("default fit of {:,} forecasts", fit_of, 41_496)
    yield from finland_rows()
    with tempfile.TemporaryDirectory() as folder:
        yield scaling("read a CSV of {:,} x 50", partial(read_of, folder), 41_496)

    table = papers(4).iloc[:, :6]
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        for sites in (100, 1000):
            with tempfile.TemporaryDirectory() as folder:
                table[table["site"].isin(table["site"].unique()[:sites])].to_parquet(
                    folder, partition_cols=["site"]
                )
                ours, theirs = (
                    seconds(
                        partial(fcore.calibrate_sites, folder, "nig", executor),
                        2 if sites == 100 else 1,
                    )
                    for executor in (client.get_executor(pure=False), None)
                )
            work = f"{sites:,} sites from Parquet, two Dask workers"
            yield faster(work, "serial", ours, theirs)
