"""The commands on the files in examples/, whose figures are worked by hand."""

import json

import pytest

from firmeza.errors import InputError
from firmeza.settings.site import load_site
from tests.support import ROOT, firmeza, rows_of

EXAMPLES = ROOT / "examples"
PLANTS, TELEMETRY = EXAMPLES / "plants.csv", EXAMPLES / "telemetry.csv"


def test_estimate():
    done = firmeza("estimate", PLANTS, TELEMETRY)
    assert [line.split(",")[:6] for line in done.stdout.splitlines()] == [
        ["plant", "time", "possible_mw", "injected_mwh", "reduced_mwh", "source"],
        ["north", "2025-03-10T15:00:00Z", "72.0", "36.0", "0.0", "measured"],
        ["north", "2025-03-10T15:30:00Z", "80.0", "25.0", "15.0", "reported"],
        ["north", "2025-03-10T16:00:00Z", "90.0", "20.0", "20.0", "reported"],
        ["north", "2025-03-10T16:30:00Z", "60.0", "0.0", "0.0", "reported"],
        ["south", "2025-03-10T15:00:00Z", "16.0", "8.0", "0.0", "measured"],
        ["south", "2025-03-10T15:30:00Z", "18.0", "5.0", "4.0", "reported"],
        ["south", "2025-03-10T16:00:00Z", "", "5.0", "", "not_estimated"],
        ["south", "2025-03-10T16:30:00Z", "14.0", "7.0", "0.0", "measured"],
    ]
    assert "1 limited rows are not estimated" in done.stderr


def test_estimate_keeps_the_good_rows_and_its_text_stays_text(tmp_path):
    path = tmp_path / "telemetry.csv"
    path.write_text(TELEMETRY.read_text() + "=SUM(A1),2025-03-10 12:00,1,,,\nnorth,2099-01-01 00:00,1,,,\n")
    done = firmeza("estimate", PLANTS, path)
    rows = rows_of(done.stdout)
    assert [(row["plant"], row["source"]) for row in rows[-2:]] == [("'=SUM(A1)", "set_aside"), ("north", "set_aside")]
    assert rows[1]["reduced_mwh"] == "15.0"
    assert "row 10" in done.stderr and "future" in done.stderr


def test_fer_decays_through_a_missing_month():
    rows = json.loads(firmeza("fer", EXAMPLES / "months.csv", "--format", "json").stdout)
    ser, see = 500 + 0.99**3 * 100, 1000 + 0.99**2 * 1990
    assert [row["fer"] for row in rows] == pytest.approx([0.1, 99 / 1990, ser / see])


def test_fer_names_the_row_that_contradicts_another(tmp_path):
    path = tmp_path / "months.csv"
    path.write_text((EXAMPLES / "months.csv").read_text() + "north,2025-01,1,1\n")
    done = firmeza("fer", path, check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert "months.csv" in done.stderr and "row 5" in done.stderr


def test_import_load_and_show(database_url, tmp_path):
    def run(*arguments, check=True):
        return firmeza(*arguments, check=check, FIRMEZA_DATABASE_URL=database_url)

    broken = tmp_path / "broken.csv.gz"
    broken.write_bytes(b"\x1f\x8b\x08\x00 cut short")
    assert "broken.csv.gz" in run("import", PLANTS, TELEMETRY, broken, check=False).stderr
    assert "no readings for 2025-03" in run("month", "show", "2025-03", check=False).stderr

    assert "8 stored" in run("import", PLANTS, TELEMETRY).stderr
    assert "8 already known" in run("import", PLANTS, TELEMETRY).stderr
    run("load", "--recognitions", EXAMPLES / "recognitions.csv")
    shown = run("month", "show", "2025-03")
    north, south = rows_of(shown.stdout)
    names = ("injected_mwh", "reduced_mwh", "fer", "capacity_factor", "pflp_mw", "adjusted_pflp_mw", "grid_outage_mwh")
    assert [float(north[name]) for name in names] == pytest.approx([81, 35, 35 / 116, 0.58, 20, 20 * 0.58 / 0.45, 30])
    assert (south["pflp_mw"], south["not_estimated_h"]) == ("", "0.5")
    assert "could not be estimated" in shown.stderr and "annual capacity factor" in shown.stderr

    corrected = tmp_path / "corrected.csv"
    corrected.write_text(TELEMETRY.read_text().replace("12:00,72", "12:00,74"))
    assert "--revision" in run("import", PLANTS, corrected).stderr
    run("import", PLANTS, corrected, "--revision", "1")
    assert float(rows_of(run("month", "show", "2025-03").stdout)[0]["injected_mwh"]) == pytest.approx(82)


def test_the_site_file_changes_the_rules(tmp_path):
    site = tmp_path / "site.toml"
    site.write_text('[rules]\ntimezone = "UTC"\nreduced_above = "injected"\n', encoding="utf-16")
    row = rows_of(firmeza("estimate", PLANTS, TELEMETRY, FIRMEZA_SITE=site).stdout)[2]
    assert (row["time"], row["reduced_mwh"]) == ("2025-03-10T13:00:00Z", "25.0")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[rules]\ntime_zone = "UTC"', "did you mean 'timezone'"),
        ('[rules]\ntimezone = "Montevideo"', "not a zone"),
        ('[rules]\ntimezone = "Asia/Kathmandu"', "inside an interval"),
        ("[rules]\ninterval_minutes = 7", "must be one of"),
        ('[rules]\nreduced_above = "nothing"', "reduced_above"),
        ("[rule]", "unknown field"),
        ("[rules", "site.toml"),
    ],
)
def test_a_wrong_site_file_is_explained(tmp_path, text, message):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_site(tmp_path / "site.toml")
