"""The four files of a month's statement."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from firmeza.settlement import bundle
from firmeza.settlement.documents import Statement
from firmeza.settlement.workbook import write_workbook

FILES = {
    "statement.csv": "text/csv; charset=utf-8",
    "statement.json": "application/json",
    "statement.xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "evidence.zip": "application/zip",
}


def write_file(out: IO[bytes], name: str, statement: Statement, codes: Sequence[str], lang: str) -> None:
    if name == "statement.csv":
        out.write(bundle.as_csv(bundle.rows_of(statement, codes)))
    elif name == "statement.json":
        out.write(bundle.as_json(statement, codes))
    elif name == "statement.xlsx":
        write_workbook(out, statement, codes, lang)
    else:
        bundle.write_bundle(out, statement, codes)


def export(folder: Path, statement: Statement, codes: Sequence[str], lang: str) -> None:
    """Write all the files aside first, so that a failure leaves an earlier export whole."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".export-", dir=folder) as aside:
        for name in FILES:
            with Path(aside, name).open("wb") as out:
                write_file(out, name, statement, codes, lang)
        for name in FILES:
            Path(aside, name).replace(folder / name)
