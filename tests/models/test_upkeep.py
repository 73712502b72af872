"""Recalibration, sensor review and downloads on a real database, and the commands."""

import subprocess
import sys
import threading
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from firmeza.calibration.recalibrate import recalibrate
from firmeza.calibration.schedule import do_due
from firmeza.calibration.sensors import review_certificates, review_plant
from firmeza.engine.runner import settle
from firmeza_models import reproduce
from tests.builders import store
from tests.models.cases import FARM, changed, during, farm, restricted, rows, with_fault
from tests.support import firmeza, rows_of


def months(database):
    return database.query("SELECT model_id, reduced_mwh FROM month ORDER BY month")


def test_a_better_model_takes_the_open_months_only(database):
    whole = farm(80, 3600)
    power_mw = np.where(during(whole, 31, 80), 50 * np.sqrt(whole["power_mw"] / 50), whole["power_mw"])
    record = restricted(changed(whole, power_mw=power_mw))
    store(database, [FARM], rows(record, 0, 31))
    settle(database, refitting=["farm"])
    database.query("UPDATE calendar SET revision = 1 WHERE month = '2024-03-01'")
    (march,) = months(database)
    assert recalibrate(database, "farm").outcome == "too_little_data"

    store(database, [FARM], rows(record, 31, 80))
    do_due(database, threading.Event())
    settle(database)
    (held,) = database.query("SELECT * FROM contest")
    assert held["outcome"] == "replaced"
    assert held["challenger_error"] < held["incumbent_error"]
    closed, april, may = months(database)
    assert closed == march
    assert april["model_id"] == may["model_id"] != march["model_id"]


def test_a_worse_model_is_not_adopted(database):
    whole = farm(80, 3600)
    record = restricted(whole)
    store(database, [FARM], rows(record, 0, 40))
    settle(database, refitting=["farm"])
    # A faulty correction of the old readings spoils any new fit, and leaves the old one right.
    noise_mw = np.random.default_rng(0).uniform(0, 50, whole.size)
    spoilt = [each | {"revision": 1} for each in rows(changed(record, power_mw=noise_mw), 0, 40)]
    store(database, [FARM], spoilt + rows(record, 40, 80))
    assert recalibrate(database, "farm").outcome == "kept"
    assert len(database.query("SELECT version FROM model")) == 1


def test_a_fault_is_notified_once_and_its_notice_grows(database):
    record = farm(10, 3600)
    record = with_fault(record, "wind_speed_ms", "frozen", during(record, 5, 8))
    store(database, [FARM], rows(record, 0, 6))
    (notice,) = review_plant(database, "farm")
    assert (notice.kind, notice.time.isoformat()) == ("frozen", "2024-03-06T03:00:00+00:00")
    store(database, [FARM], rows(record, 6, 10))
    assert review_plant(database, "farm") == []
    assert [each["until"].isoformat() for each in database.query("SELECT until FROM notice WHERE kind = 'frozen'")] == [
        "2024-03-09T03:00:00+00:00"
    ]


def test_a_certificate_is_notified_as_it_nears_its_end_and_once_past_it(database):
    store(database, [replace(FARM, station_calibrated_on=date(2021, 6, 1))])
    days = [date(2023, 3, 1), date(2023, 4, 15), date(2023, 5, 15), date(2023, 6, 2), date(2023, 7, 1)]
    told = [[notice.kind for notice in review_certificates(database, day)] for day in days]
    assert told == [[], ["certificate_expiring"], [], ["certificate_expired"], []]


def test_the_download_reproduces_the_stored_estimates_with_the_models_alone(database, database_url, tmp_path):
    store(database, [FARM], rows(restricted(farm(40, 3600)), 0, 40))
    settle(database, refitting=["farm"])
    (listed,) = rows_of(firmeza("models", "list", FIRMEZA_DATABASE_URL=database_url).stdout)
    assert (listed["plant"], listed["version"]) == ("farm", "1")
    path = tmp_path / "farm.json"
    firmeza("models", "export", "farm", "--month", "2024-03", "--out", path, FIRMEZA_DATABASE_URL=database_url)

    alone = "import sys; sys.modules['firmeza'] = None; from firmeza_models.reproduce import main; main()"
    done = subprocess.run([sys.executable, "-c", alone, path], capture_output=True, text=True, check=True)
    assert f"recomputed {months(database)[0]['reduced_mwh']:.6f} MWh" in done.stdout
    with pytest.raises(ValueError, match="not a model's download"):
        reproduce.run(path.read_bytes()[:-10])


def test_backtest_reports_each_method_and_draws_them(tmp_path):
    record = farm(40, 3600)
    times = pd.to_datetime(record.time_us, unit="us", utc=True)
    pd.DataFrame({"plant": "farm", "time": times} | record.columns).to_csv(tmp_path / "telemetry.csv", index=False)
    (tmp_path / "plants.csv").write_text("plant,technology,capacity_mw\nfarm,wind,50\n")
    files = tmp_path / "plants.csv", tmp_path / "telemetry.csv"
    errors = {
        r["method"]: float(r["error"])
        for r in rows_of(firmeza("backtest", *files, "--plot", tmp_path / "a.png").stdout)
    }
    assert list(errors) == ["model", "curve", "corrected", "persistence"]
    assert errors["model"] == min(errors.values())
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "must end in" in firmeza("backtest", *files, "--plot", "a.doc", check=False).stderr
