"""A model with the intervals that it read and the estimates that it gave, in one JSON file that can be run again.

python -m firmeza_models.reproduce FILE
"""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np

from firmeza_models import fleet
from firmeza_models.plant import Plant
from firmeza_models.possible import Model
from firmeza_models.quality.flags import DRIVER
from firmeza_models.record import PIECE, Record
from firmeza_models.reduction import LOSS
from firmeza_models.rules import Rules

MAX_BYTES = 50_000_000
_Columns = dict[str, list[float | None]]


class _Intervals(msgspec.Struct):
    plant: Plant
    columns: _Columns


class _Download(msgspec.Struct):
    format: Literal[1]
    rules: Rules
    model: msgspec.Raw
    start_us: int
    size: Annotated[int, msgspec.Meta(ge=0, le=500_000)]
    #: The plant, then the neighbours that its model reads.
    records: Annotated[list[_Intervals], msgspec.Meta(min_length=1, max_length=9)]
    #: Every limited piece of the record, and the estimates of those in the period asked for.
    pieces: _Columns
    losses: _Columns


def pack(
    plant: Plant,
    model: Model,
    record: Record,
    neighbours: Mapping[str, tuple[Plant, Record]],
    lost: np.ndarray,
    rules: Rules,
) -> bytes:
    """`record` has the reach of the model on both sides of the losses. Of neighbours, only what the model reads."""
    read = (DRIVER[plant.technology], "power_mw", "available_mw", "limited_s", "meter_mwh", "metered_s")
    records = [_Intervals(plant, {name: values.tolist() for name, values in record.columns.items()})]
    for other, its in neighbours.values():
        columns = {name: its[name].tolist() for name in read if name in its.columns}
        records.append(_Intervals(Plant(other.plant, other.technology, other.capacity_mw), columns))
    pieces, losses = ({name: rows[name].tolist() for name in rows.dtype.names} for rows in (record.pieces, lost))
    document = msgspec.Raw(model.to_json())
    return msgspec.json.encode(_Download(1, rules, document, record.start_us, record.size, records, pieces, losses))


def run(raw: bytes) -> tuple[np.ndarray, np.ndarray]:
    """The losses that a download states, and the same estimated again. `ValueError` if it is not a download."""
    try:
        file = msgspec.json.decode(raw, type=_Download)
        stated, step_s = _rows(file.losses, LOSS), file.rules.step_s
        plants, records = {each.plant.plant: each.plant for each in file.records}, {}
        for each in file.records:
            columns = {name: np.array(values, float).reshape(file.size) for name, values in each.columns.items()}
            pieces = np.empty(0, PIECE) if records else _rows(file.pieces, PIECE)
            records[each.plant.plant] = Record(file.start_us, step_s, file.size, columns, pieces)
        plant, model = file.records[0].plant, Model.from_json(bytes(file.model).decode())
        again = fleet.estimate(plant, model, records[plant.plant], plants, fleet.held_in(records), file.rules)
    except (msgspec.DecodeError, LookupError, ArithmeticError, RecursionError) as error:
        raise ValueError(f"not a model's download: {error}") from None
    again = again[np.isin(again["start_us"], stated["start_us"])]
    if len(again) != len(stated):
        raise ValueError("the download's estimates are not of its own intervals")
    return stated, again


def _rows(columns: _Columns, dtype: np.dtype) -> np.ndarray:
    rows = np.empty(len(columns["start_us"]), dtype)
    for name in dtype.names or ():
        rows[name] = np.array(columns[name], float)
    return rows


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        with Path(sys.argv[1]).open("rb") as file:
            stated, again = (np.nan_to_num(lost["lost_mwh"]) for lost in run(file.read(MAX_BYTES)))
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
    largest = np.abs(stated - again).max(initial=0)
    print(f"stated {stated.sum():.6f} MWh, recomputed {again.sum():.6f} MWh, largest difference {largest:.1e} MWh")
    sys.exit(0 if largest < 1e-6 else 1)


if __name__ == "__main__":
    main()
