"""`firmeza month show`."""

from typing import Annotated

import typer

from firmeza.cli._app import month_app
from firmeza.cli._output import FormatOption, emit, note


@month_app.command()
def show(month: Annotated[str, typer.Argument(metavar="YYYY-MM")], form: FormatOption = None) -> None:
    """Each plant's energy, FER, capacity factor and PFLP: running figures, or frozen ones once closed."""
    from firmeza.engine.runner import settle
    from firmeza.months import COLUMNS, HEADLINE, caveats, month_rows, parse_month
    from firmeza.store.database import open_database

    first = parse_month(month)
    with open_database() as database:
        settle(database)
        rows = month_rows(database, first)
    state = f"closed, revision {rows[0]['revision']}" if rows[0]["revision"] else "open"
    table = ([row[name] for name in COLUMNS] for row in rows)
    emit(COLUMNS, table, form, title=f"{first:%Y-%m} ({state})", shown=HEADLINE)
    for caveat in caveats(rows):
        note(caveat)
