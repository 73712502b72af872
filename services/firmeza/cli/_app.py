"""The root command, and the groups that several modules add to."""

from typing import Annotated

import typer

app = typer.Typer(
    help="Curtailed energy, FER and firm power for wind and solar fleets.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
month_app = typer.Typer(help="Show, close and export a month.", no_args_is_help=True)
app.add_typer(month_app, name="month")


@app.callback(invoke_without_command=True)
def _root(version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False) -> None:
    if version:
        from importlib.metadata import version as installed

        print(f"firmeza {installed('firmeza')}")
        raise typer.Exit
