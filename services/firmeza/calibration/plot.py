"""The backtest's plot: each method's estimates against the truth."""

import io
from collections.abc import Mapping

from matplotlib.figure import Figure

from firmeza_models.backtest.scoring import Outcome

MAX_PLANTS = 24
_LABELS = {
    "model": "Firmeza, with 90% intervals",
    "curve": "Binned curve",
    "corrected": "Curve corrected on the nearest hour",
    "persistence": "Persistence",
}


def draw(outcomes: Mapping[str, Outcome], kind: str) -> bytes:
    """A row for each of the first plants and a panel for each method, as `png`, `svg` or `pdf`."""
    shown = list(outcomes.items())[:MAX_PLANTS]
    figure = Figure(figsize=(12, 0.5 + 2.9 * len(shown)), layout="constrained")
    figure.suptitle("Reduced energy of each imposed restriction, MWh")
    grid = figure.subplots(len(shown), len(_LABELS), sharex="row", sharey="row", squeeze=False)
    for row, (code, outcome) in zip(grid, shown, strict=True):
        top = 1.15 * float(outcome.true_mwh.max())
        for axes, (method, label) in zip(row, _LABELS.items(), strict=True):
            ours = method == "model"
            axes.axline((0, 0), slope=1, color="0.75", linewidth=1)
            axes.errorbar(
                outcome.true_mwh, outcome.estimated_mwh[method], outcome.margin_mwh if ours else None,
                fmt="o", markersize=3, elinewidth=0.8, alpha=0.7, color="#0b6fb8" if ours else "0.35",
            )  # fmt: skip
            axes.set_title(label, fontsize=10)
            figures = f"error {outcome.error(method):.1%}\nbias {outcome.bias(method):+.1%}"
            axes.text(0.04, 0.96, figures, transform=axes.transAxes, va="top")
            axes.set(xlim=(0, top), ylim=(0, top), xlabel="true")
            axes.spines[["top", "right"]].set_visible(False)
        row[0].set_ylabel(f"{code[:40]}\nestimated", parse_math=False)
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=110)
    return image.getvalue()
