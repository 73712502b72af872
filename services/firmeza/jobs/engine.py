"""Keep the figures up to date."""

from firmeza.engine.runner import run_forever as run

__all__ = ["run"]
