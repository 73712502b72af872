from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmeza_models.firm import uruguay
from firmeza_models.firm.critical import DearestHours, critical_weights


def critical(cost, power_mw, size, *, keep=10**6, pieces=1):
    """`cost` and `power_mw` are chronicles × hours."""
    chronicles, hours = cost.shape
    dearest = DearestHours(1, keep)
    for rows in np.array_split(np.arange(cost.size), pieces):
        dearest.add(cost.ravel()[rows], rows // hours, rows % hours % 24, power_mw.ravel()[None, rows])
    return dearest.critical(size, chronicles)


def test_ties_at_the_cut_share_what_is_left():
    assert critical_weights(np.array([5.0, 9, 5, 1, 5, 5]), 2).tolist() == [0.25, 1, 0.25, 0, 0.25, 0.25]


def test_a_cut_inside_an_hour_takes_part_of_it():
    assert critical_weights(np.array([3.0, 2, 1]), 1.5).tolist() == [1, 0.5, 0]


def test_a_negative_cost_weighs_nothing():
    assert critical(np.array([[10.0, -10, -20]]), np.array([[4.0, 100, 0]]), 2).mean_mw() == pytest.approx([4])


@given(seed=st.integers(0, 10**6), levels=st.sampled_from([1, 3, 40, 10**6]), size=st.floats(0.5, 20))
@settings(max_examples=60)
def test_keeping_only_the_dearest_hours_equals_sorting_them_all(seed, levels, size):
    random = np.random.default_rng(seed)
    cost, power_mw = random.integers(1, levels + 1, (5, 48)) * 1.0, random.random((5, 48))
    weights = np.array([np.clip((size - (cost > c).sum()) / (cost == c).sum(), 0, 1) for c in cost.ravel()])

    found, whole = critical(cost, power_mw, size, keep=20, pieces=9), critical(cost, power_mw, size)

    assert found.mean_mw() == pytest.approx([np.average(power_mw.ravel(), weights=weights * cost.ravel())])
    assert found.mean_mw(weighted=False) == pytest.approx([np.average(power_mw.ravel(), weights=weights)])
    assert found.by_hour_of_day == pytest.approx(weights.reshape(-1, 24).sum(axis=0))
    assert found.standard_error_mw() == pytest.approx(whole.standard_error_mw(), rel=0.25)


@pytest.mark.parametrize("weighted", [True, False])
def test_the_sampling_error_is_the_spread_between_independent_ensembles(weighted):
    random = np.random.default_rng(1)
    means, errors = [], []
    for _ in range(200):
        dryness, power_mw = random.standard_normal((200, 1)), random.standard_normal((200, 40))
        power_mw += 0.5 * dryness
        found = critical(np.exp(0.2 * (0.5 * dryness - power_mw + random.standard_normal((200, 40)))), power_mw, 400)
        means.append(found.mean_mw(weighted)[0])
        errors.append(found.standard_error_mw(weighted)[0])
    # A spread taken from 200 draws is itself uncertain by 5%.
    assert np.mean(errors) == pytest.approx(np.std(means), rel=0.15)


def test_the_firm_period_takes_in_every_tie():
    cost = np.array([9.0, 5, 5, 5, 1, 1, 1, 1])
    assert (cost >= uruguay.firm_period_cost(cost)).sum() == 4


@pytest.mark.parametrize(
    ("gradients", "balanced"), [([-0.05, -0.6], True), ([0, -1], True), ([-0.06], False), ([0.01, -0.02], False)]
)
def test_equilibrium(gradients, balanced):
    assert uruguay.in_equilibrium(gradients) is balanced


def test_a_month_takes_the_nearest_simulated_year():
    simulated = [date(2027, 1, 1), date(2028, 1, 1)]
    assert [uruguay.simulated_month(date(year, 1, 1), simulated).year for year in (2026, 2027, 2031)] == [
        2027,
        2027,
        2028,
    ]
    assert uruguay.simulated_month(date(2027, 2, 1), simulated) is None
