"""Files that a release read rightly. Run this file to record what it reads from them:

    python tests/released/files.py tests/released/COMMIT

A file that the release refuses is left out. Check the rest, and take out any that it misread.
"""

import json
import sys
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import pandas as pd
import xarray as xr

import fcore

PLAIN = "valid_time,lead,obs,m0,m1\n2024-07-01 12:00,24,3,2,4\n"
TEXTS = {
    "plain.csv": PLAIN,
    "offsets.csv": PLAIN.replace("valid_time", "valid_time (UTC+1/UTC+2)"),
    "one_offset.csv": PLAIN.replace("valid_time", "valid_time (UTC+1)"),
    "local.csv": PLAIN.replace("valid_time", "local"),
    "estimated.csv": PLAIN.replace("valid_time", "time_est"),
    "oslo.csv": "Station: Oslo\n" + PLAIN,
    "blindern.csv": "Station: Oslo Blindern\n" + PLAIN.replace("07-01", "07-02"),
    "plant.csv": "valid_time,unit,lead,obs,m0,m1\n2024-07-01,C,24,3,2,4\n2024-07-02,F,24,3,2,4\n",
    "per_hour.csv": "valid_time,lead,obs (MWh/h),mean (MW),sd\n2024-07-01,24,3,2.5,1\n",
    "spelling.csv": "valid_time,lead,obs (MWel),mean (MW),sd\n2024-07-01,24,3,2.5,1\n",
    "low_levels.csv": "valid_time,lead,obs,q1,q2,q5\n2024-07-01,24,3,7.674,7.946,8.355\n",
    "quantiles.csv": "issue_time,lead,q10,median,q90\n2024070100,36h,8.718,10,11.282\n",
    "interval.csv": "valid_time,lead,lower,upper\n2024-07-01,6,8.355,11.645\n",
    "german.csv": "Ort;Zeit;lead;Messwert;mean;sd\nKöln;01.07.2024 14:00;24;3,5;2,5;1\n",
    "long.csv": "site,valid_time,lead,member,value\n007,2024-07-01,6,0,1\n007,2024-07-01,6,1,4\n",
    "components.csv": "valid_time,lead,u_0,v_0,u_1,v_1\n2024-07-01,6,3,4,6,8\n",
    "codes.csv": PLAIN + "2024-07-02 12:00,24,-999,2,4\n",
    "no_outcome.csv": "valid_time,lead,mean (m/s),sd\n2024-07-01 12:00,24,4,1\n",
    "reports.csv": "valid_time,obs (km/h)\n2024-07-01 11:55,18\n",
    "point.csv": "issue_time,valid_time,forecast (kW)\n2024-07-01 09:37,2024-07-01 12:15,700\n",
    "prices.csv": "Delivery start;Gate;Spot (EUR/MWh);Imbalance price\n"
    "01.07.2024 13:00;30.06.2024 12:00;-4,5;80\n",
    "two_prices.csv": "site,valid_time,lead,price,long_price,short_price,fee\n"
    "a,2024-07-01 13:00,24,50,40,90,0.5\na,2024-07-01 13:00,2,55,,,1\n",
}
BERLIN = {"timezone": "Europe/Berlin"}
# For each case: the source, the options, and what a note must say, if there must be one.
ARCHIVES = {
    "plain": ("plain.csv", BERLIN, ""),
    "two offsets": ("offsets.csv", BERLIN, ""),
    "one offset": ("one_offset.csv", {}, ""),
    "local": ("local.csv", {"columns": {"local": "valid_time"}}, "timezone="),
    "estimated": ("estimated.csv", {"columns": {"time_est": "valid_time"}}, "timezone="),
    "units of a plant": ("plant.csv", {}, "'unit'"),
    "MWh/h": ("per_hour.csv", {}, ""),
    "unknown spelling": ("spelling.csv", {}, "MWel"),
    "local NetCDF": ("local.nc", BERLIN, "CF times"),
    "low levels": ("low_levels.csv", {"columns": {"q1": "q01", "q2": "q02", "q5": "q05"}}, ""),
    "quantiles": ("quantiles.csv", {}, ""),
    "interval": ("interval.csv", {"interval": 0.9}, ""),
    "German": (
        "german.csv",
        {"columns": {"Ort": "site", "Zeit": "valid_time", "Messwert": "obs"}, **BERLIN},
        "",
    ),
    "members in rows": ("long.csv", {}, ""),
    "components": ("components.csv", {}, ""),
    "codes": ("codes.csv", {"missing": [-999]}, ""),
    "reports": ("no_outcome.csv", {"outcomes": "reports.csv", "tolerance": "10min"}, ""),
    "point": ("point.csv", {"unit": "MW"}, ""),
    "titles": (["oslo.csv", "blindern.csv"], {}, "to pool them"),
}
PRICES = {"prices": ("prices.csv", BERLIN, ""), "two prices": ("two_prices.csv", {}, "")}


def write_all():
    for name, text in TEXTS.items():
        Path(name).write_text(text, "utf-8")
    coords = {"valid_time": pd.to_datetime(["2024-07-01 12:00"]), "lead": [24], "member": [0, 1]}
    xr.Dataset({"t": (list(coords), [[[2.0, 4.0]]])}, coords).to_netcdf("local.nc")


def reading(case):
    """The rows, as text, and the notes."""
    source, options, _ = (ARCHIVES | PRICES)[case]
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        if case in PRICES:
            table = fcore.read_prices(source, **options)
        else:
            table = fcore.read_archive(source, **options).to_frame()
    rows = table.to_csv(index=False, header=False, float_format="%.6g").splitlines()
    return rows, " ".join(str(note.message) for note in notes)


def record(folder):
    readings = {}
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write_all()
        for case in ARCHIVES | PRICES:
            try:
                readings[case] = reading(case)[0]
            except (fcore.InputError, TypeError, AttributeError) as error:  # or it had no such call
                print(f"left out {case}: {error}")
    (folder / "readings.json").write_text(json.dumps(readings, indent=1) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
