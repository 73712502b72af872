"""The fast CPE against its linear programme, and ELCC against the `assetra` package.

CPE: the 25 scenarios of five Dominican Septembers with a battery of 250 MW, 5 h and 90%, solved both ways.

ELCC: RTS-GMLC's wind, with demand raised by 20% so that the system is sometimes short, at constant LOLE. `assetra`
samples outages, so it is run with several seeds: their spread is its sampling error, and the time is that of one run.
Both start from arrays in memory, and assetra's time leaves out building its system. Times are CPU times.
"""

import statistics
import time
import warnings
from functools import partial

import numpy as np

from firmeza.files import ReadOptions
from firmeza.firm.dominican_files import read_resources, read_units
from firmeza.firm.series import Reference, Series
from firmeza_models.firm.adequacy import Addition
from firmeza_models.firm.cpe import Store, peak_by_programme_mw, peak_with_battery_mw
from tests.support import real_data

READING = ReadOptions(timezone="America/Santo_Domingo")
DEMAND_SCALE, TRIALS, SEEDS = 1.2, 100, 10
#: assetra bisects down to this share of the resource's capacity.
RESOLUTION = 0.001


def timed(work, repeats=1):
    """The result, and the median seconds."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return result, statistics.median(seconds)


def cpe():
    series, resources = read_resources(real_data("dominican/septembers.csv"), None, READING, print)
    nets_mw = [s.demand_mw - sum(s.series_mw.values()) for s in series.scenarios(resources, Reference(), None)[0]]
    battery = Store(250, 1250, 0.9)
    fast, fast_s = timed(lambda: [peak_with_battery_mw(net_mw, battery) for net_mw in nets_mw], 9)
    slow, slow_s = timed(lambda: [peak_by_programme_mw(net_mw, [battery]) for net_mw in nets_mw], 3)
    gap_mw = np.abs(np.subtract(fast, slow)).max()
    print(f"CPE of {len(nets_mw)} scenarios: {fast_s * 1e3:.1f} ms, against {slow_s * 1e3:.0f} ms with HiGHS")
    print(f"  {slow_s / fast_s:.0f} times faster (target 30); they differ by {gap_mw:.0e} MW")


def elcc():
    units = read_units(real_data("rts-gmlc/units.csv"), READING, print)
    series = Series(real_data("rts-gmlc/series.csv"), READING, print)
    wind_mw = series.output_mw["wind"]
    net_mw = DEMAND_SCALE * series.demand_mw - series.output_mw["solar"] - series.output_mw["hydro"]
    exact_mw, exact_s = timed(lambda: Addition(units, net_mw, wind_mw, []).elcc_mw(), 9)
    try:
        sampled = assetra_elcc(units, net_mw, wind_mw)
    except ImportError:
        print(f"ELCC: {exact_mw:.1f} MW in {exact_s * 1e3:.1f} ms. Install the extra `bench` for its baseline.")
        return
    runs_mw, seconds = zip(*(timed(partial(sampled, seed)) for seed in range(SEEDS)), strict=True)
    mean_mw, error_mw = statistics.mean(runs_mw), statistics.stdev(runs_mw) / SEEDS**0.5
    sampled_s = statistics.median(seconds)
    print(f"ELCC: {exact_mw:.1f} MW, against {mean_mw:.1f} ± {error_mw:.1f} MW from {SEEDS} runs of assetra")
    print(f"  {abs(exact_mw - mean_mw) / error_mw:.1f} standard errors apart (target: under 2)")
    print(f"  {exact_s * 1e3:.1f} ms, against {sampled_s:.2f} s for one run of {TRIALS} trials")
    print(f"  {sampled_s / exact_s:.0f} times faster (target 100)")


def assetra_elcc(units, net_mw, wind_mw):
    """A function from a seed to assetra's ELCC."""
    import xarray as xr
    from assetra.contribution import EffectiveLoadCarryingCapability
    from assetra.metrics import LossOfLoadHours
    from assetra.simulation import ProbabilisticSimulation
    from assetra.system import EnergySystemBuilder
    from assetra.units import DemandUnit, StaticUnit, StochasticUnit

    warnings.filterwarnings("ignore", "Converting non-nanosecond")
    times = xr.date_range("2020-01-01", periods=len(net_mw), freq="h")

    def hourly(values):
        return xr.DataArray(values * np.ones(len(times)), coords={"time": times})

    system, wind = EnergySystemBuilder(), EnergySystemBuilder()
    system.add_unit(DemandUnit(0, hourly(net_mw)))
    for number, unit in enumerate(units, 1):
        system.add_unit(StochasticUnit(number, unit.capacity_mw, hourly(unit.capacity_mw), hourly(unit.states[0][1])))
    wind.add_unit(StaticUnit(0, float(wind_mw.max()), hourly(wind_mw)))
    built, addition = system.build(), wind.build()

    def run(seed):
        np.random.seed(seed)
        simulation = ProbabilisticSimulation(times[0], times[-1], TRIALS)
        return EffectiveLoadCarryingCapability(built, simulation, LossOfLoadHours).evaluate(addition, RESOLUTION)

    return run


if __name__ == "__main__":
    cpe()
    elcc()
