"""Finding free space in an Axes, on a grid of what each cell holds."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.transforms import Bbox, BboxBase

from kmfit._types import Floats, Ints

CELLS = 128
# The cost of covering one cell. Any number of cells of band cost less than one of a line.
_BAND, _LINE, _TAKEN = 0.9 / CELLS**2, 1.0, 100.0
_PULL = 20 * _BAND  # the cost of standing a whole Axes away from the place preferred
_AXES = (("E", "W"), ("N", "S"))


class Spot(NamedTuple):
    """The lower left corner of a box, as fractions of the Axes, and what it covers."""

    x: float
    y: float
    cost: float

    @property
    def is_clear(self) -> bool:
        return self.cost < _LINE


class Room:
    """Boxes and sizes are in fractions of the Axes."""

    def __init__(self, ax: Axes) -> None:
        self._costs = np.zeros((CELLS, CELLS))
        self._sums: Floats | None = None
        to_axes = ax.transAxes.inverted()
        for collection in ax.collections:
            if not collection.get_visible():
                continue
            if isinstance(collection, PathCollection):
                points = np.asarray(collection.get_offsets(), dtype=float)
                self._mark(_cells((collection.get_offset_transform() + to_axes).transform(points)))
            elif paths := collection.get_paths():
                apart = [np.vstack([path.vertices, [np.nan, np.nan]]) for path in paths]
                edge = _traced((collection.get_transform() + to_axes).transform(np.vstack(apart)))
                self._fill(edge, _LINE if collection.get_hatch() else _BAND)
        for line in ax.lines:
            if line.get_visible():
                points = (line.get_transform() + to_axes).transform(line.get_path().vertices)
                self._mark(_cells(points) if line.get_linestyle() == "None" else _traced(points))

    def _mark(self, cells: Ints) -> None:
        column, row = cells[((cells >= 0) & (cells < CELLS)).all(axis=1)].T
        self._costs[column, row] = _LINE

    def _fill(self, edge: Ints, cost: float) -> None:
        column, row = edge[(edge[:, 0] >= 0) & (edge[:, 0] < CELLS)].T
        low, high = np.full(CELLS, CELLS), np.full(CELLS, -1)
        np.minimum.at(low, column, row)
        np.maximum.at(high, column, row)
        inside = (low[:, None] <= np.arange(CELLS)) & (np.arange(CELLS) <= high[:, None])
        self._costs = np.maximum(self._costs, cost * inside)

    def take(self, box: Bbox) -> None:
        x0, y0, x1, y1 = np.clip(np.floor(box.extents * CELLS), -1, CELLS).astype(int)
        self._costs[max(x0, 0) : x1 + 1, max(y0, 0) : y1 + 1] = _TAKEN
        self._sums = None

    def _covered(self, size: Floats) -> Floats:
        """The cost of a box with its lower left corner in each cell from which it fits."""
        if self._sums is None:
            self._sums = np.pad(self._costs.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
        wide, high = np.clip(np.ceil(size * CELLS), 1, CELLS).astype(int)
        across = self._sums[wide:] - self._sums[:-wide]
        # The sums' rounding error must not make a line look cheaper than it is.
        covered: Floats = np.round(across[:, high:] - across[:, :-high], 7)
        return covered + _TAKEN * CELLS**2 * bool((size > 1).any())

    def cost(self, box: Bbox) -> Spot:
        covered = self._covered(size_of(box))
        column, row = np.clip(box.p0 * CELLS, 0, np.array(covered.shape) - 1).astype(int)
        return Spot(box.x0, box.y0, float(covered[column, row]))

    def best(self, size: Floats, near: Iterable[tuple[float, float]], pull: float = _PULL) -> Spot:
        """The emptiest place for a box, drawn towards the corners `near`, the first most."""
        covered = self._covered(size)
        x, y = (np.arange(length) / CELLS for length in covered.shape)
        distances = [
            np.hypot(x[:, None] - a, y - b) + 0.02 * rank for rank, (a, b) in enumerate(near)
        ]
        score = covered + pull * np.min(distances, axis=0)
        column, row = np.unravel_index(score.argmin(), score.shape)
        return Spot(float(x[column]), float(y[row]), float(covered[column, row]))


def size_of(box: BboxBase) -> Floats:
    return np.array([box.width, box.height])


def corners(size: Floats, order: str) -> Iterator[tuple[float, float]]:
    """Where a box stands at each point of the compass. `order` is like "NE SW"."""
    for corner in order.split():
        east, north = ((1 + (more in corner) - (less in corner)) / 2 for more, less in _AXES)
        yield east * (1 - size[0]), north * (1 - size[1])


def _cells(points: Floats) -> Ints:
    known = points[np.isfinite(points).all(axis=1)]
    return np.floor(np.clip(known, -1, 2) * CELLS).astype(np.int64)


def _traced(points: Floats) -> Ints:
    """The cells along a line through the points. NaN makes a gap."""
    points = np.clip(points, -1, 2)
    starts, moves = points[:-1], np.diff(points, axis=0)
    drawn = np.isfinite(moves).all(axis=1)
    starts, moves = starts[drawn], moves[drawn]
    steps = (2 * CELLS * np.abs(moves).max(axis=1, initial=0)).astype(int) + 1
    segment = np.repeat(np.arange(len(steps)), steps)
    along = (np.arange(len(segment)) - (steps.cumsum() - steps)[segment]) / steps[segment]
    return _cells(np.vstack([starts[segment] + along[:, None] * moves[segment], starts + moves]))
