"""Reads of the `report` views that keep to the viewer's plants."""

from datetime import date
from typing import Any

from firmeza.access.viewer import Viewer
from firmeza.errors import NotFoundError
from firmeza.store import plants as register
from firmeza.store.database import Database

Row = dict[str, Any]
#: The viewer's plants, given `codes=viewer.codes`.
MINE = "(%(codes)s::text[] IS NULL OR plant = ANY(%(codes)s))"
#: The rows of `report.intervals` from `start` to `end`. A local day has 25 hours at most.
BETWEEN = "day_start > %(start)s - interval '25 hours' AND day_start < %(end)s AND time >= %(start)s AND time < %(end)s"


def visible(
    database: Database, viewer: Viewer, view: str, tail: str = "", *, plant: str | None = None, **parameters: Any
) -> list[Row]:
    """A view's rows for one plant, or for all of the viewer's. `tail` is SQL that follows the first condition."""
    if plant is not None:
        viewer.require(plant)
    condition = MINE if plant is None else "plant = %(plant)s"
    sql = f"SELECT * FROM {view} WHERE {condition} {tail}"
    rows = database.query(sql, {"plant": plant, "codes": viewer.codes} | parameters)
    if plant is not None and not rows:
        with database.transaction() as connection:
            register.load(connection).id_of(plant)
    return rows


def months(database: Database, viewer: Viewer, plant: str | None = None, month: date | None = None) -> list[Row]:
    """Rows of `report.months`. With no readings at all, a month's energies are unknown, not zero."""
    tail = f"{'AND month = %(month)s' if month else ''} ORDER BY month, plant"
    rows = visible(database, viewer, "report.months", tail, plant=plant, month=month)
    for row in rows:
        if not row["covered_h"]:
            row["injected_mwh"] = row["reduced_mwh"] = None
    return rows


def calendar(database: Database) -> dict[date, int]:
    """The months that have data, newest first, and their revisions: 0 while open."""
    rows = database.query("SELECT month, revision FROM report.calendar ORDER BY month DESC")
    return {row["month"]: row["revision"] for row in rows}


def published_fer(database: Database, month: date | None = None) -> list[Row]:
    """All that a generator may know of the others: their FER in a closed month, by default the last."""
    closed = [each for each, revision in calendar(database).items() if revision]
    if month is not None and month not in closed:
        raise NotFoundError(f"{month:%Y-%m} has not been closed, so its FER is not published")
    query = "SELECT * FROM report.published_fer WHERE month = %s ORDER BY plant"
    return database.query(query, (month or max(closed, default=None),))
