"""Possible power: what a plant would have injected with no limit.

The engine, `firmeza estimate` and `firmeza verify` use only the names below.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from firmeza_models.plant import Plant
from firmeza_models.prediction import NOT_ESTIMATED, STATION, Prediction
from firmeza_models.readings import DAY_US, Floats
from firmeza_models.record import Record

#: An interval's estimate depends on nothing further from it than this, in the plant's record or its neighbours'.
REACH_US = 3 * DAY_US
_DRIVER = {"wind": ("wind_speed_ms", 0.5), "solar": ("irradiance_wm2", 25.0)}


@dataclass(frozen=True)
class Model:
    """A calibrated model, as plain data."""

    trained_from_us: int
    trained_to_us: int
    #: The plants whose records `predict` wants.
    neighbours: tuple[str, ...]
    driver: tuple[float, ...]
    share: tuple[float, ...]

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @staticmethod
    def from_json(text: str) -> "Model":
        return Model(**{k: tuple(v) if isinstance(v, list) else v for k, v in json.loads(text).items()})


def candidate_neighbours(plant: Plant, fleet: Sequence[Plant]) -> list[str]:
    """The few plants whose records `calibrate` wants to try."""
    return []


def calibrate(plant: Plant, record: Record, neighbours: Mapping[str, tuple[Plant, Record]]) -> Model | None:
    """Fit a model, or None with too little to learn from. Neighbours' records span the same intervals."""
    if plant.technology not in _DRIVER:
        return None
    signal, width = _DRIVER[plant.technology]
    available = np.fmin(record["available_mw"], plant.capacity_mw)
    usable = (record["limited_s"] == 0) & np.isfinite(record[signal] + record["power_mw"]) & (available > 0)
    if usable.sum() < 144:
        return None
    bins, member = np.unique(np.round(record[signal][usable] / width), return_inverse=True)
    share = np.bincount(member, record["power_mw"][usable]) / np.bincount(member, available[usable])
    times = record.time_us[usable]
    return Model(int(times[0]), int(times[-1]) + record.step_us, (), tuple(bins * width), tuple(share))


def predict(
    model: Model | None,
    plant: Plant,
    record: Record,
    neighbours: Mapping[str, tuple[Plant, Record]],
    *,
    live: bool = False,
) -> Prediction:
    """Estimate the record's limited intervals; with `live`, each from the past alone."""
    if model is None:
        return Prediction.nothing(record.size)
    possible_mw = curve(model, plant, record.time_us, record.columns)
    source = np.where(np.isnan(possible_mw), NOT_ESTIMATED, STATION).astype(np.int16)
    return Prediction(possible_mw, source, np.zeros(record.size))


def curve(model: Model | None, plant: Plant, time_us: np.ndarray, signals: Mapping[str, Floats]) -> Floats:
    """Possible power from weather and availability alone, with no history; NaN where they do not suffice."""
    if model is None or (signal := _DRIVER[plant.technology][0]) not in signals:
        return np.full(len(time_us), np.nan)
    available = np.fmin(signals.get("available_mw", np.nan), plant.capacity_mw)
    return np.interp(signals[signal], model.driver, model.share) * available


def month_margin_mwh(restriction_margins_mwh: Floats) -> float:
    """The half-width of the 90% interval on a month's ER, from those of its restrictions."""
    return float(np.sqrt(np.sum(np.square(restriction_margins_mwh))))
