"""The main job on real data, through the command."""

import io
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest

from firmeza.settlement.verifying import verify
from firmeza.store.database import open_database
from tests.settlement.months import closed, exported
from tests.support import SHARED, firmeza, real_data, rows_of


def test_a_brazilian_year_matches_a_calculation_in_pandas_and_each_month_closes_and_verifies(database_url, tmp_path):
    folder = real_data("brazil-2024")
    firmeza("import", folder / "plants.csv", folder / "telemetry.parquet", FIRMEZA_DATABASE_URL=database_url)
    with open_database(database_url) as database:
        found = pd.DataFrame(database.query("SELECT * FROM report.months ORDER BY plant, month"))
    assert found["injected_mwh"].sum() == pytest.approx(36_389_628, abs=1)
    assert found["reduced_mwh"].sum() == pytest.approx(2_439_500, abs=1)

    rows = pd.read_parquet(folder / "telemetry.parquet").merge(pd.read_csv(folder / "plants.csv"))
    injected_mw = rows["power_mw"].clip(lower=0)
    possible_mw = rows[["reported_possible_mw", "available_mw", "capacity_mw"]].min(axis=1)
    reduced_mw = (possible_mw - np.maximum(injected_mw, rows["setpoint_mw"])).clip(lower=0)
    reduced_mw = reduced_mw.mask(rows["cause"].isin(["grid_outage", "force_majeure", "generator"]), 0)
    month = (rows["time"] - pd.Timedelta(hours=3)).dt.month
    expected = pd.DataFrame({"eg": injected_mw / 2, "er": reduced_mw / 2}).groupby([rows["plant"], month]).sum()
    np.testing.assert_allclose(found[["injected_mwh", "reduced_mwh"]], expected, rtol=1e-9, atol=1e-6)

    with open_database(database_url) as database:
        for number in range(1, 13):
            closed(database, date(2024, number, 1), force=True)
            stated = rows_of(exported(database, date(2024, number, 1), tmp_path)["statement.csv"].decode())
            assert verify(tmp_path / "evidence.zip").differences == []
            weights = 0.99 ** np.arange(number)[::-1]
            eg, er = (expected[name].unstack().to_numpy()[:, :number] @ weights for name in ("eg", "er"))
            assert [float(row["fer"]) for row in stated] == pytest.approx(er / (eg + er), abs=1e-9)


def test_estimate_prints_a_row_for_each_row_and_beats_the_reference_methods(tmp_path):
    folder = real_data("accuracy")
    files = [folder / f"telemetry-{plant}.csv.gz" for plant in ("alegria-1", "hebei-0")]
    printed = firmeza("estimate", folder / "plants.csv", *files).stdout
    given = pd.concat(pd.read_csv(path, usecols=["plant", "time"]) for path in files)
    assert pd.read_csv(io.StringIO(printed), usecols=["plant", "time"]).values.tolist() == given.values.tolist()

    (tmp_path / "estimates.csv").write_text(printed)
    plants = pd.read_csv(folder / "plants.csv").query("plant in ('alegria-1', 'hebei-0')")
    plants.to_csv(tmp_path / "plants.csv", index=False)
    for path in folder.glob("*.gz"):
        (tmp_path / path.name).symlink_to(path)
    scorer = [sys.executable, SHARED / "tools/accuracy.py", tmp_path, tmp_path / "estimates.csv"]
    summary = subprocess.run(scorer, capture_output=True, text=True, check=True).stdout.splitlines()[-2:]
    assert [float(line.split("ratio ")[1].split(",")[0]) <= 1 for line in summary] == [True, True]
