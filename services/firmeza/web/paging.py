"""Long lists, a page at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

SIZE = 50


@dataclass(frozen=True, slots=True)
class Sheet:
    """One page of rows. `ui.pager` draws its links."""

    rows: Sequence[Any]
    number: int
    last: int
    total: int


def sheet(rows: Sequence[Any], number: int) -> Sheet:
    """Page `number`, or the nearest that exists."""
    last = max(1, -(-len(rows) // SIZE))
    number = min(max(number, 1), last)
    return Sheet(rows[(number - 1) * SIZE : number * SIZE], number, last, len(rows))
