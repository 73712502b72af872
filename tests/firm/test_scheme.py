import numpy as np
import pytest

from firmeza_models.firm.convolution import Unit
from firmeza_models.firm.scheme import Hydro, fit_to_peak, hydro_mw, reference_year, thermal_mw
from tests.support import real_data

#: 250 MW are available with probability 0.97, and 200 MW always.
UNITS = [Unit.of("coal", 150, 0, variable_cost=30), Unit.of("gas", 50, 0.03, (), 60), Unit.of("oil", 50, 0, (), 90)]


def fit(peak_mw, cpe_mw=(0.0,), **options):
    return fit_to_peak(UNITS, [], np.array(cpe_mw), np.array([peak_mw]), **options)


def test_the_residual_goes_to_units_with_room_below_their_capacity():
    # Two of the three equal units assure as much as all of them, so their 100 MW is all residual.
    units = [Unit.of("", 50, 0), *[Unit.of("", 100, 0.2)] * 3]
    assert thermal_mw(units, 0.95) == pytest.approx([50, *[100 / 3] * 3])


def test_a_negative_residual_is_shared_in_proportion():
    # Together they assure 140 MW; without a large unit, 40 MW; without the small one, 100 MW.
    units = [Unit.of("", 100, 0.1), Unit.of("", 100, 0.1), Unit.of("", 40, 0.1)]
    assert thermal_mw(units, 0.95) == pytest.approx(np.array([100, 100, 40]) * 140 / 240)


def test_a_surplus_at_the_top_of_the_band_is_cut_from_the_dearest():
    result = fit(140)
    assert (result.rule, result.level) == ("surplus", 0.98)
    assert result.preliminary_mw == pytest.approx([150, 0, 50, 0])
    assert result.firm_mw == pytest.approx([140, 0, 0, 0])


def test_a_deficit_at_the_bottom_takes_a_single_factor():
    result = fit(350, (50, 50))
    assert (result.rule, result.level) == ("deficit", 0.95)
    assert result.firm_mw == pytest.approx([180, 60, 60, 50])
    assert fit(360, (50, 50), factor_on_all=True).firm_mw == pytest.approx([180, 60, 60, 60])


def test_inside_the_band_the_level_alone_fits():
    # The empirical CPE falls from 100 MW at 50% to 0 at 100%, so it is 8 MW at 96%.
    result = fit(258, (100, 200), entry="empirical")
    assert (result.rule, result.level) == ("band", pytest.approx(0.96))
    assert result.firm_mw == pytest.approx([150, 50, 50, 8])


def test_a_step_inside_the_band_is_trimmed():
    result = fit(225)
    assert result.level == pytest.approx(0.97)
    assert result.firm_mw == pytest.approx([135, 45, 45, 0])


def test_renewables_as_a_unit_of_the_convolution():
    # With gas out and 20 MW (probability 0.015) there are 220 MW; the next worst case, gas out and 60 MW, has 260 MW.
    result = fit(260, (20, 60), entry="convolution", band=(0.98, 0.98))
    assert result.preliminary_mw.sum() == pytest.approx(260)
    assert result.firm_mw[-1] > 0


def test_the_reference_year_is_reached_often_enough():
    plants = [Hydro("", 99, False, np.arange(40.0)[::-1])]
    assert [plants[0].mean_mw[reference_year(plants, level)] for level in (0.95, 0.97, 0.98)] == [2, 1, 0]


def test_reservoirs_shave_the_demand():
    demand_mw = np.array([200.0] * 2 + [180.0] * 10 + [100.0] * 12)
    river, small = Hydro("river", 50, False, np.array([12.0])), Hydro("small", 100, True, np.array([100 / 24]))
    # 100 MWh: 40 to level the two top hours, and 60 over twelve hours.
    assert hydro_mw([river, small], 0, demand_mw) == pytest.approx([12, 25])
    # Nine hours at 40 MW spread over a flat day.
    assert hydro_mw([Hydro("wet", 40, True, np.array([35.0]))], 0, np.full(24, 100.0)) == pytest.approx([15])


def test_the_command_fits_real_series_to_their_peak(firm, write, tmp_path):
    units = write("u.csv", "unit,capacity_mw,forced_outage_rate,variable_cost", [(n, 150, 0.08, n) for n in range(30)])
    rows = [("dam", year, 200, 1, 30 + year % 7) for year in range(2000, 2020)]
    hydro = write("h.csv", "plant,year,capacity_mw,reservoir,mean_mw", rows)
    plants = write(
        "p.csv", "plant,technology,capacity_mw,special_regime", [("wind", "wind", 420, 0), ("solar", "solar", 900, 1)]
    )
    series = real_data("dominican/septembers.csv")
    options = ("--hydro", hydro, "--plants", plants, "--storage", "250,5,0.9", "--plot", tmp_path / "p.png")
    result = firm("scheme", units, series, *options)

    demand, _, solar = np.loadtxt(series, delimiter=",", skiprows=1, usecols=(1, 2, 3))[-720:].T
    firm_mw = dict(zip(result.column("plant"), result.column("firm_mw"), strict=True))
    assert sum(firm_mw.values()) == pytest.approx((demand - solar).max())
    assert firm_mw["solar"] == firm_mw[29] == 0 < firm_mw["wind"] < firm_mw["battery 1"] <= 250
    assert 30 < firm_mw["dam"] <= 200

    write("h.csv", "plant,year,capacity_mw,reservoir,mean_mw", [*rows, ("b", 2000, 9, 0, 1)])
    firm("scheme", units, series, "--hydro", hydro, fails="h.csv, row 22: b has no row for 2001")
