"""How recent the readings are."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from firmeza.web import queries
from firmeza.web.page import PageContext
from firmeza.web.queries import Row

#: With nothing newer than this, pages open on the last readings rather than on the present.
OLD = timedelta(hours=3)


@dataclass(frozen=True, slots=True)
class Latest:
    """The newest readings by plant and signal. Each row of `report.latest` gains `end`, and `stale` as of `at`."""

    plants: dict[str, dict[str, Row]]
    #: The end of the newest reading of power.
    newest: datetime | None
    #: The present or, when the readings are `old`, `newest`.
    at: datetime
    old: bool

    def current(self, plant: str, signal: str) -> float | None:
        """A signal's value, unless it is stale."""
        row = self.plants.get(plant, {}).get(signal)
        return row["value"] if row and not row["stale"] else None

    def limit(self, plant: str) -> Row | None:
        """The plant's setpoint, if one holds. One with a span is over once the plant's power is newer than its end."""
        signals = self.plants.get(plant, {})
        row, power = signals.get("setpoint_mw"), signals.get("power_mw")
        if row is None or row["value"] is None:
            return None
        over = row["span_s"] and (row["stale"] or (power and power["time"] >= row["end"]))
        return None if over else row


def latest(page: PageContext, plant: str | None = None, signals: list[str] | None = None) -> Latest:
    tail = "AND signal = ANY(%(signals)s)" if signals else ""
    rows = queries.visible(page.database, page.viewer, "report.latest", tail, plant=plant, signals=signals)
    for row in rows:
        row["end"] = row["time"] + timedelta(seconds=row["span_s"])
    now = datetime.now(UTC)
    newest = max((row["end"] for row in rows if row["signal"] == "power_mw"), default=None)
    at = newest if newest and now - newest > OLD else now
    plants: dict[str, dict[str, Row]] = {}
    for row in rows:
        row["stale"] = _is_stale(page, row, at)
        plants.setdefault(row["plant"], {})[row["signal"]] = row
    return Latest(plants, newest, at, at != now)


def backlog(page: PageContext) -> Row:
    """How many plants wait for the engine, for how long the first has, and whether that is `late`."""
    return page.database.query("SELECT * FROM report.backlog")[0]


def _is_stale(page: PageContext, row: Row, at: datetime) -> bool:
    """The rule of `report.feeds`, for any signal and instant."""
    return (at - row["end"]).total_seconds() > row["span_s"] + page.site.dispatch.stale_after_s
