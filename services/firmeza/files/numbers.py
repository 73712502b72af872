"""Numbers, with either decimal mark."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from firmeza.files.grid import Cells, Chunk, Parsed, distinct, is_text, parse_each, to_numpy
from firmeza.files.units import FRACTION, PERCENT, Unit, convert, unit_named
from firmeza.files.words import clean, shown

_FORMS = {
    mark: re.compile(
        rf"([+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?) ?([^\d.,]\D*2?)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_NAMES = {".": "point", ",": "comma"}
#: A stray cell with the other mark is that cell's fault. More than this share, and the file's habit is in doubt.
_STRAY_SHARE = 0.02


def parse_number(cell: Any, decimal: str, unit: Unit | None = None) -> float:
    """A cell's number in `unit`. The cell may name a unit of the same quantity: "5%", "300 kW"."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    number, suffix = _split(clean(cell), decimal)
    if number is None:
        other = "," if decimal == "." else "."
        if _split(clean(cell), other)[0] is not None:
            raise ValueError(f"has a decimal {_NAMES[other]}, and the file is read with a decimal {_NAMES[decimal]}")
        raise ValueError("is not a number")
    if not suffix:
        return number
    given, unit = unit_named(suffix), unit or FRACTION
    if given is None or given.quantity != unit.quantity:
        raise ValueError("is not a number" if given != PERCENT else "is a percentage, which this column cannot be")
    return float(convert(np.array(number), given, unit))


def _split(text: str, decimal: str) -> tuple[float | None, str]:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", re.sub("[⁰¹²³⁴-⁹]", "^2", text)).replace("−", "-").replace("–", "-")
    if text[:1] + text[-1:] == "()":
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return -np.inf if text[0] == "-" else np.inf, ""
    if match := _FORMS[decimal].fullmatch(text):
        with suppress(ValueError):
            return float(re.sub(rf"[^\deE+\-{decimal}]", "", match[1]).replace(",", ".")), match[2] or ""
    return None, ""


def parse_numbers(cells: Cells, decimal: str, unit: Unit | None) -> Parsed:
    """A column of numbers, NaN where it has none."""
    if not isinstance(cells, list):
        kind = cells.type
        if pa.types.is_floating(kind) or pa.types.is_integer(kind) or (is_text(kind) and decimal == "."):
            with suppress(pa.ArrowInvalid):
                if kind != pa.float64():
                    cells[:64].cast(pa.float64())  # a cast that fails is slow, so try a little first
                    cells = cells.cast(pa.float64())
                values, empty = to_numpy(cells, np.float64, np.nan)
                return Parsed(values, empty, np.isnan(values))
    return parse_each(cells, lambda cell: parse_number(cell, decimal, unit), np.float64, np.nan)


def decimal_mark(chunks: Iterable[Chunk], separator: str | None, given: str | None) -> str:
    """The mark that the first telling cells show, such as 0,5 or 1,234.5; failing that, the `given` one.

    Raises `ValueError`, beginning with the row, if the cells disagree or all of them are like 1.234.
    """
    doubt = None
    for chunk in chunks:
        texts = [cells for cells in chunk.cells.values() if isinstance(cells, list) or is_text(cells.type)]
        if not texts:
            break
        votes: Counter[str] = Counter()
        examples = {}
        for cells in filter(_may_have_marks, texts):
            values, positions = distinct(cells)
            for index, value in enumerate(values):
                if not isinstance(value, str) or ("." not in value and "," not in value) or len(value) > 50:
                    continue
                marks = [mark for mark in ".," if _split(clean(value), mark)[0] is not None]
                if len(marks) == 2 and separator == "," and "." in value and not given:
                    marks = ["?"]  # between commas, 1.234 is a decimal unless some cell says otherwise
                if len(marks) == 1:
                    votes[marks[0]] += 1
                if marks and (form := "".join(marks)) not in examples:
                    examples[form] = f"row {chunk.rows[np.argmax(positions == index)]}: {shown(value)}"
        doubt = doubt or examples.get(".,")
        if votes["."] or votes[","]:
            most, least = (".", ",") if votes["."] >= votes[","] else (",", ".")
            if votes[least] <= _STRAY_SHARE * votes[most]:
                return most
            if given:
                return given
            raise ValueError(
                f"{examples[least]} has a decimal {_NAMES[least]}, unlike {examples[most]}; mend it, or give --decimal"
            )
        if votes["?"] and not doubt:
            return "."
    if doubt and not given:
        raise ValueError(f"{doubt} may have a decimal mark or a thousands mark; give --decimal . or --decimal ,")
    return given or "."


def _may_have_marks(cells: Cells) -> bool:
    if isinstance(cells, list) or pa.types.is_dictionary(cells.type):
        return True
    text = bytes(cells.buffers()[2] or b"")
    return b"." in text or b"," in text
