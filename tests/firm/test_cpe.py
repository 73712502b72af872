import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmeza_models.firm.cpe import Store, cpe_mw, peak_by_programme_mw, peak_with_battery_mw
from firmeza_models.firm.scenarios import fill_gaps, rescale
from firmeza_models.firm.solve import prorate
from tests.support import real_data

PLANTS = "plant,technology,capacity_mw,storage_mwh,special_regime"


def year(number, *columns):
    return [(f"{number}-09-01T{hour:02}:00", *cells) for hour, cells in enumerate(zip(*columns, strict=True))]


@given(
    net=st.lists(st.integers(-300, 3000), min_size=1, max_size=40),
    power_mw=st.integers(0, 3000),
    hours=st.sampled_from([0, 0.25, 1, 3, 50]),
    efficiency=st.floats(0.3, 1),
    step_h=st.sampled_from([0.25, 1]),
)
@settings(max_examples=100)
def test_the_fast_cpe_equals_the_linear_programme(net, power_mw, hours, efficiency, step_h):
    net_mw, battery = np.array(net, float), Store(power_mw, power_mw * hours, efficiency)
    expected_mw = peak_by_programme_mw(net_mw, [battery], step_h)
    assert peak_with_battery_mw(net_mw, battery, step_h) == pytest.approx(expected_mw, abs=1e-5)


@pytest.mark.parametrize(
    ("stores", "expected_mw"),
    [
        ([Store(10, 100)], 10),  # its power binds
        ([Store(50, 20, 0.9)], 9),  # its energy does: 18 MWh over the two hours that meet across the period's end
        ([Store(90, 999, 0.5)], 20),  # recharging does: 2 x / 0.5 = 2 (100 − x) × 0.5
        ([Store(5, 100), Store(50, 20, 0.9)], 14),
        ([Store(50, 999, inflow_mw=np.full(4, 6.0))], 12),  # 24 MWh of inflow, all spent at the peak
        ([Store(50, 4, inflow_mw=np.full(4, 6.0))], 8),  # most of it spills
    ],
)
def test_storage_by_hand(stores, expected_mw):
    assert cpe_mw(np.array([200.0, 100, 100, 200]), np.zeros(4), stores) == pytest.approx(expected_mw)


@pytest.mark.parametrize(("table", "at_90_mw", "decimals"), [("4-3", 21.9, 1), ("4-4", 247, 0)])
def test_the_tables_of_the_study(firm, tmp_path, table, at_90_mw, decimals):
    study = pd.read_csv(real_data(f"dominican/giz-table-{table}.csv"))
    given_columns = study.filter(regex="^(scenario|joint|isolated|marginal)")
    given_columns[::-1].to_csv(tmp_path / "given.csv", index=False)
    result = firm("split", tmp_path / "given.csv")
    assert result.column("scenario") == study.scenario.tolist()
    for name in set(study) - set(given_columns):
        # Inputs and results are both rounded to 0.1 MW, so they may differ by one last digit.
        ours = np.round(result.column(name), 3 if name == "exceedance" else 1)
        assert ours == pytest.approx(study[name], abs=1e-9 if name == "exceedance" else 0.1001), name
    empirical, normal = firm("split", tmp_path / "given.csv", "--level", 0.9).column("joint_mw")
    assert round(empirical, decimals) == at_90_mw
    assert normal == pytest.approx(study.joint_mw.mean() - 1.281552 * study.joint_mw.std())


def test_the_split_at_a_level_takes_each_set_at_that_level(firm):
    # Solar adds nothing in the four worst scenarios of table 4.3.
    (row, _) = firm("split", real_data("dominican/giz-table-4-3.csv"), "--level", 0.9, "--basis", "level").rows
    assert (row["share_solar_mw"], row["share_wind_mw"]) == pytest.approx((0, 21.9))


def test_the_whole_method_on_five_septembers(firm, tmp_path):
    path = real_data("dominican/septembers.csv")
    last = pd.read_csv(path).tail(720)
    plain = {row["scenario"]: row["joint_mw"] for row in firm("cpe", path).rows}
    assert len(plain) == 25
    assert plain["D2024 G2024"] == pytest.approx(
        last.demand_mw.max() - last.eval("demand_mw - wind_mw - solar_mw").max()
    )

    stored = firm("cpe", path, "--storage", "250,5,0.9", "--plot", tmp_path / "p.png")
    assert stored.out.startswith("scenario,joint_mw")
    for row in stored.rows:
        assert 0 < row["joint_mw"] - plain[row["scenario"]] <= 250 + 1e-6
        assert sum(row[f"share_by_mean_{name}_mw"] for name in ("wind", "solar", "storage")) == pytest.approx(
            row["joint_mw"]
        )
    sweep = firm("sweep", path, "--power", 0, "--power", 250, "--hours", 5, "--level", 0.96)
    assert sweep.column("joint_mw") == pytest.approx([min(plain.values()), stored.rows[0]["joint_mw"]])


def test_rescaling_meets_the_peak_and_energy_and_keeps_the_order():
    demand_mw = np.random.default_rng(0).uniform(50, 100, 200)
    bent_mw = rescale(demand_mw, 300, 270)
    assert (bent_mw.max(), bent_mw.mean()) == pytest.approx((300, 270))
    assert (bent_mw.argsort() == demand_mw.argsort()).all()


def test_a_year_with_demand_only_is_crossed_and_rescaled(firm, write):
    rows = year(2020, [50, 25], [None, None]) + year(2021, [80, 100], [5, 30])
    file = write("s.csv", "time,demand_mw,wind_mw", rows)
    result = firm("cpe", file)
    assert result.column("scenario") == ["D2020 G2021", "D2021 G2021"]
    assert result.column("joint_mw") == pytest.approx([5, 25])
    assert firm("cpe", file, "--peak", 200, "--energy", 390).column("joint_mw") == pytest.approx([5, 15])


def test_gaps_are_filled_from_the_other_plants():
    hour = np.arange(240) % 24
    one = np.random.default_rng(0).uniform(0, 10, 240)
    one[:24] = 10
    both = np.array([one, 2 * one + hour])
    holed = both.copy()
    holed[1, 100:130] = holed[0, 200] = np.nan
    filled, quality = fill_gaps(holed, hour)
    assert filled == pytest.approx(both)
    assert quality == pytest.approx([1, 1])


def test_filled_hours_are_flagged(firm, write):
    rows = year(2020, [80, 100], [5, 9], [1, None]) + year(2021, [80, 100], [5, 9], [1, 4])
    result = firm("cpe", write("s.csv", "time,demand_mw,wind_mw,solar_mw", rows))
    assert {row["scenario"][-4:]: row["filled_hours"] for row in result.rows} == {"2020": 1, "2021": 0}
    assert result.column("joint_mw") == pytest.approx([13] * 4)
    assert "s.csv, row 3: 1 empty cells of solar" in result.err


def test_plants_share_their_technology_and_the_special_regime_lowers_demand(firm, write):
    same = ([100, 90], [10, 10], [30, 30], [20, 0])
    series = write("s.csv", "time,demand_mw,A,B,S", year(2020, *same) + year(2021, *same))
    rows = [
        ("A", "wind", 90, None, 0),
        ("B", "wind", 30, None, 0),
        ("S", "solar", 50, None, 1),
        ("C", "storage", 2, 9, 0),
    ]
    options = ("--plants", write("p.csv", PLANTS, rows), "--by", "plant", "--level", 0.5)
    assert firm("cpe", series, *options).column("firm_mw")[:4] == pytest.approx([10, 30, 2, 0])
    assert firm("cpe", series, *options, "--plant-key", "capacity").column("firm_mw")[:2] == pytest.approx([30, 10])
    assert firm("cpe", series, *options, "--plant-key", "marginal").column("firm_mw")[:2] == pytest.approx([10, 30])


def test_what_exceeds_a_cap_goes_to_the_others():
    assert prorate(100, np.array([6.0, 3, 1]), np.array([20.0, 50, 99])) == pytest.approx([20, 50, 30])


def test_a_leap_day_is_dropped_and_a_month_can_be_chosen(firm, write):
    times = pd.date_range("2023-01-01", "2024-12-31T23:00", freq="h")
    rows = [(f"{time:%Y-%m-%dT%H:%M}", 100 + time.hour, 13 - time.month) for time in times]
    file = write("s.csv", "time,demand_mw,wind_mw", rows)
    assert firm("cpe", file).column("joint_mw") == pytest.approx([1] * 4)
    assert firm("cpe", file, "--month", 2).column("joint_mw") == pytest.approx([11] * 4)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (year(2020, [8, 9, 7], [1, 1, 1]) + year(2021, [8, 9], [1, 1]), (), "s.csv, row 6: the years differ"),
        (year(2020, [8, None], [1, 1]), (), "s.csv, row 3: demand_mw is empty"),
        (year(2020, [8, 9], [1, -70]), (), "s.csv, row 3: wind_mw is -70"),
        (year(2020, [8, 9], [1, 1]), ("--storage", "250,5,90"), "an efficiency from 0.01 to 1"),
        (year(2020, [8, 9], [1, 1]), ("--energy", 99), "the demand of 2020 cannot be rescaled"),
    ],
)
def test_bad_input(firm, write, rows, options, message):
    firm("cpe", write("s.csv", "time,demand_mw,wind_mw", rows), *options, fails=message)
