"""One JSON object for each line of the log, on standard error."""

import json
import logging
import os
from datetime import UTC, datetime

from firmeza.errors import InputError

_LEVELS = ("debug", "info", "warning", "error")
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "color_message"}


class JsonFormatter(logging.Formatter):
    """What a call gives as `extra` becomes fields of their own."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        line |= {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


class _Repeats(logging.Filter):
    """The drivers report each failed attempt of an outage, many times a second. Let one through every ten."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if not record.name.startswith(("aiokafka", "psycopg")):
            return True
        place = record.pathname, record.lineno
        if due := record.created - self._last.get(place, 0) >= 10:
            self._last[place] = record.created
        return due


def log_as_json() -> None:
    """Send the process's log to standard error, from the level that `FIRMEZA_LOG_LEVEL` names."""
    level = os.environ.get("FIRMEZA_LOG_LEVEL", "").lower() or "info"
    if level not in _LEVELS:
        raise InputError(f"FIRMEZA_LOG_LEVEL is one of {', '.join(_LEVELS)}")
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    handler.addFilter(_Repeats())
    logging.basicConfig(level=logging.ERROR if level == "error" else logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("firmeza").setLevel(level.upper())
    logging.captureWarnings(True)
