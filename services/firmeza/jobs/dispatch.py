"""Keep the setpoints right for the orders in force."""

from firmeza.dispatch.dispatcher import run_forever as run

__all__ = ["run"]
