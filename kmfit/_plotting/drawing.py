"""What a fitter publishes for the plotting layer to draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from kmfit._estimators.core.curve import Outline
from kmfit._types import Array, Floats

AtRiskCounts = bool | str | Sequence[str]


class Marks(NamedTuple):
    x: Floats
    y: Floats


class Segments(NamedTuple):
    """The lifetimes in the first windows of `total`. Kinds 0 to 3 are X, Y, Z and W."""

    ids: list[Any]
    window: Array
    offset: Array
    duration: Array
    kind: Array
    total: int


@dataclass(frozen=True)
class Drawing:
    """One curve. `boxes` has rows x0, x1, y0, y1: where the curve is undetermined."""

    label: str
    outline: Outline
    is_steps: bool
    losses: Marks
    x_label: str
    y_label: str
    is_probability: bool = True
    median: float = np.inf
    boxes: Floats | None = None
    # Takes ages; gives `at_risk`, `observed` and `censored`.
    status: Callable[[Floats], dict[str, Floats]] | None = None
    status_label: str | None = None
    log_x: bool = False

    def from_age(self, start: float) -> "Drawing":
        """Without the flat stretch before anyone is under observation."""
        x, y, band = self.outline
        first = max(int(np.searchsorted(x, start)) - 1, 0)
        cut = Outline(
            np.maximum(x[first:], start), y[first:], None if band is None else band[:, first:]
        )
        return replace(self, outline=cut)

    def mapped(self, function: Callable[[Floats], Floats], y_label: str) -> "Drawing":
        """The same drawing with every height passed through `function`."""
        x, y, band = self.outline
        boxes = self.boxes
        return replace(
            self,
            outline=Outline(x, function(y), None if band is None else function(band)),
            losses=Marks(self.losses.x, function(self.losses.y)),
            boxes=None if boxes is None else np.vstack([boxes[:2], function(boxes[2:])]),
            y_label=y_label,
        )


def complement(drawing: Drawing) -> Drawing:
    return drawing.mapped(lambda survival: 1 - survival, "Cumulative probability")


def log_log(drawing: Drawing) -> Drawing:
    def transform(survival: Floats) -> Floats:
        inside = np.where((survival > 0) & (survival < 1), survival, np.nan)
        heights: Floats = np.log(-np.log(inside))
        return heights

    mapped = drawing.mapped(transform, "log(-log S)")
    return replace(mapped, is_probability=False, median=np.inf, log_x=True)


def stacked(drawings: list[Drawing]) -> list[Drawing]:
    """Curves on the same ages, each raised onto the last, with its band filling the layer."""
    layers, floor = [], np.zeros_like(drawings[0].outline.y)
    for drawing in drawings:
        x, height, _ = drawing.outline
        outline = Outline(x, floor + height, np.array([floor, floor + height]))
        layers.append(replace(drawing, outline=outline, losses=Marks(x[:0], x[:0])))
        floor = outline.y
    return layers


def group_label(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)
