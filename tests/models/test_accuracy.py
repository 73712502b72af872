"""The accuracy targets, on real records with imposed restrictions."""

import numpy as np
import pytest

from firmeza_models import fleet
from firmeza_models.walk import estimate_live
from tests.models.cases import RULES, ratio_to_best, real_outcome, real_plants, real_records, solve


@pytest.mark.parametrize(("technology", "target"), [("wind", 0.72), ("solar", 0.30)])
def test_error_bias_and_coverage(technology, target):
    plants = real_plants()
    codes = [code for code, plant in plants.items() if plant.technology == technology]
    outcomes = [real_outcome(code, solve(code, plants, real_records())[1]) for code in codes]
    assert np.exp(np.mean([np.log(ratio_to_best(each)) for each in outcomes])) <= target
    assert np.mean([abs(each.bias("model")) for each in outcomes]) <= 0.02
    assert 0.85 <= np.mean([each.coverage() for each in outcomes]) <= 0.95


def test_live_estimates_beat_a_live_binned_curve():
    plant, records = real_plants()["alegria-1"], real_records()
    lost = estimate_live(plant, records["alegria-1"], {}, fleet.held_in(records), RULES)
    outcome = real_outcome("alegria-1", lost, live=True)
    assert outcome.error("model") < outcome.error("curve")
