"""What an organisation gets: the operator's has everything, and a generator's only what its role can run."""

from dataclasses import dataclass

from firmeza_dashboards import alerts, control, generator, health, settlement
from firmeza_dashboards.panels import LANGUAGES, Kit
from firmeza_dashboards.source import Json

FOLDERS = {"es": "Firmeza", "en": "Firmeza (English)"}
DEFAULT_CONSOLE = "http://localhost:8000"


@dataclass(frozen=True, slots=True)
class Content:
    #: By language.
    dashboards: dict[str, list[Json]]
    #: In one language only, so that each fires once.
    rules: list[Json]


def content(*, staff: bool, console: str = DEFAULT_CONSOLE, language: str = "es") -> Content:
    boards = (control, generator, settlement, health) if staff else (generator,)
    console = console.rstrip("/")
    return Content(
        {each: [board.build(Kit(each, console)) for board in boards] for each in LANGUAGES},
        alerts.rules(Kit(language, console), staff=staff),
    )
