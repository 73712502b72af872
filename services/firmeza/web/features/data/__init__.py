"""The health of the data: what was set aside, what the engine has yet to do, and how old each feed is."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from firmeza.web import PEOPLE, STAFF, Feature, Nav, Page, allow, freshness, paging, queries
from firmeza.web.queries import Row

#: Each column of feeds, and the signals of which it shows the newest.
FEEDS = {
    "power": ("power_mw",),
    "weather": ("wind_speed_ms", "irradiance_wm2"),
    "availability": ("available_mw",),
    "setpoint": ("setpoint_mw",),
    "meter": ("meter_mwh",),
}
#: The others are sent on a change, or days late, so their age is no fault.
_CONTINUOUS = ("power", "weather")
_LISTED = 100
router = APIRouter()
feature = Feature(router, nav=[Nav("/data", "Data health", "Estado de datos", order=80)])


@router.get("/data")
@allow(*PEOPLE)
def data_health(page: Page, number: Annotated[int, Query(alias="page")] = 1) -> Response:
    feeds = _feeds(page)
    # Counts and backlog cannot be split by plant, so a generator sees neither.
    staff = page.viewer.role in STAFF
    return page.render(
        "data/page.html",
        sheet=paging.sheet(feeds, number),
        late={name: sum(plant[name]["late"] for plant in feeds if plant[name]) for name in _CONTINUOUS},
        silent=sum(plant["power"] is None for plant in feeds),
        rejects=queries.visible(page.database, page.viewer, "reject", f"ORDER BY reject_id DESC LIMIT {_LISTED}"),
        counts=_counts(page) if staff else None,
        backlog=freshness.backlog(page) if staff else None,
    )


def _feeds(page: Page) -> list[Row]:
    """A row for each plant, with the worst first."""
    latest = freshness.latest(page, signals=[signal for signals in FEEDS.values() for signal in signals])
    plants = queries.visible(page.database, page.viewer, "report.plants", "ORDER BY plant")
    stale = queries.visible(page.database, page.viewer, "report.feeds", "AND stale")
    late = {(row["plant"], row["feed"]) for row in stale}
    for plant in plants:
        known = latest.plants.get(plant["plant"], {})
        for name, signals in FEEDS.items():
            row = max(
                (known[signal] for signal in signals if signal in known), key=lambda row: row["end"], default=None
            )
            plant[name] = row and row | {"late": (plant["plant"], name) in late}
    return sorted(plants, key=lambda plant: [bool(plant[name]) and not plant[name]["late"] for name in _CONTINUOUS])


def _counts(page: Page) -> list[Row]:
    return page.database.query(
        "SELECT reason, coalesce(sum(rejects) FILTER (WHERE hour > now() - interval '24 hours'), 0)::bigint AS day,"
        " sum(rejects)::bigint AS ever FROM report.rejects GROUP BY reason ORDER BY day DESC, ever DESC"
    )
