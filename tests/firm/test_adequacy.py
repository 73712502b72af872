import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmeza_models.firm.adequacy import Addition
from firmeza_models.firm.convolution import Availability, Unit
from tests.support import real_data

UNITS = "unit,capacity_mw,forced_outage_rate,derated_mw,derated_rate"


def test_the_published_indices_of_rts_79(firm):
    (row,) = firm("adequacy", real_data("rts-79/units.csv"), real_data("rts-79/series.csv")).rows
    assert (round(row["lole_hours"], 5), round(row["eens_mwh"])) == (9.39418, 1176)
    assert (row["reserve_margin_mw"], row["largest_unit_ratio"]) == (3405 - 2850, 555 / 400)


@given(
    st.lists(st.tuples(st.integers(2, 500), st.floats(0, 0.5), st.floats(0, 0.5)), min_size=1, max_size=4),
    st.integers(-10, 1500),
)
@settings(max_examples=60)
def test_convolution_equals_listing_every_state(specs, demand):
    units = [Unit.of("", tenths / 10, out, [(tenths // 2 / 10, part)]) for tenths, out, part in specs]
    states = [
        (sum(round(mw * 10) for mw, _ in state), math.prod(chance for _, chance in state))
        for state in itertools.product(*(unit.states for unit in units))
    ]
    available, demand_mw = Availability.of(units), np.array([demand / 10])
    assert available.lolp(demand_mw) == pytest.approx([sum(p for tenths, p in states if tenths < demand)], abs=1e-12)
    unserved_mw = sum(p * max(0, demand - tenths) / 10 for tenths, p in states)
    assert available.unserved_mw(demand_mw) == pytest.approx([unserved_mw], abs=1e-9)


def test_a_unit_with_derated_states_and_half_hour_steps(firm, write):
    units = write("u.csv", UNITS, [("a", 100, 0.1, 40, 0.2), ("a", 100, 0.1, 70, 0.3)])
    series = write("s.csv", "time,demand_mw,wind_mw", [("2024-01-01T00:00", 80, 10), ("2024-01-01T00:30", 100, 0)])
    (row,) = firm("adequacy", units, series).rows
    assert row["lole_hours"] == pytest.approx((0.3 + 0.6) / 2)
    assert row["eens_mwh"] == pytest.approx((7 + 6 + 10 + 12 + 9) / 2)


def test_the_four_measures_by_hand():
    # Two units of 100 MW are both out with probability 0.01, and one with 0.18.
    units = [Unit.of(name, 100, 0.1, variable_cost=cost) for name, cost in (("cheap", 10), ("dear", 90))]
    addition = Addition(units, np.array([150.0, 150]), np.array([40.0, 0]), [], "eens")
    # Between 100 and 200 MW, EENS is linear in demand, so the resource is worth its mean.
    assert (addition.elcc_mw(), addition.efc_mw(), addition.ecp_mw(0.2)) == pytest.approx((20, 20, 25), abs=1e-6)
    assert addition.egcs_mw() == 0
    assert addition.ecp_mw(0.9) is None
    assert Addition(units, np.array([150.0]), np.array([100.0]), []).egcs_mw() == 100


@pytest.mark.parametrize("metric", ["lole", "eens"])
def test_a_unit_that_never_fails_is_worth_its_capacity(metric):
    addition = Addition([Unit.of("", 100, 0.1)] * 2, np.array([150.0]), np.zeros(1), [Unit.of("", 30, 0)], metric)
    assert (addition.elcc_mw(), addition.efc_mw()) == pytest.approx((30, 30))


def test_elcc_restores_the_risk_of_rts_gmlc(firm, write, tmp_path):
    units, series = real_data("rts-gmlc/units.csv"), real_data("rts-gmlc/series.csv")
    (row,) = firm(
        "adequacy", units, series, "--resource", "wind_mw", "--demand-scale", 1.2, "--plot", tmp_path / "p.png"
    ).rows
    capacity_mw, rate = np.loadtxt(units, delimiter=",", skiprows=1, usecols=(1, 2)).T
    demand, wind, solar, hydro = np.loadtxt(series, delimiter=",", skiprows=1, usecols=(1, 2, 3, 4)).T
    available = Availability.of([Unit.of("", *unit) for unit in zip(capacity_mw, rate, strict=True)])
    net_mw = 1.2 * demand - solar - hydro
    below, above = (available.lolp(net_mw - wind + row["elcc_mw"] + step).sum() for step in (-0.01, 0.01))
    assert below <= available.lolp(net_mw).sum() < above
    assert row["efc_mw"] < row["ecp_mw"]


@pytest.mark.parametrize(
    ("units", "times", "message"),
    [
        ([("a", 10, 5, None, None)], (0, 1), "u.csv, row 2: forced_outage_rate is 5, and must be at most 1"),
        ([("a", 10, 0.6, 5, 0.6)], (0, 1), "u.csv, row 2: the rates of a add up to more than 1"),
        ([("a", 10, 0.1, None, None)] * 2, (0, 1), "u.csv, row 3: this unit is already in row 2"),
        ([("a", 10, 0.1, None, None)], (0, 1, 3), "s.csv, row 4: 2024-01-01T02:00-04:00 is missing"),
        ([("a", 10, 0.1, None, None)], (0, 1, 1), "s.csv, row 4: the time is already in row 3"),
    ],
)
def test_bad_input(firm, write, units, times, message):
    series = write("s.csv", "time,demand_mw", [(f"2024-01-01T{hour:02}:00", 5) for hour in times])
    firm("adequacy", write("u.csv", UNITS, units), series, fails=message)
