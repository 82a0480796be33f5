"""Limits that take a special function at each time, and so are worked out only where needed."""

from abc import ABC, abstractmethod

import numpy as np

from kmfit._types import Bools, Floats, Ints

_BLOCK = 256
_EXACT_IN_DRAWING = 4096


class CostlyLimits(ABC):
    """Side 0 is the lower limit. `after` asks for that between a time and the next."""

    @abstractmethod
    def limit(self, side: int, places: Ints, after: Bools | bool) -> Floats: ...

    @abstractmethod
    def floors(self, side: int, starts: Ints) -> Floats:
        """For each block of places from one start to the next, a value no limit there is below."""

    def at_most(self, side: int, places: Ints, after: Bools | bool, bound: float) -> Bools:
        """Whether each limit is within `bound`, which can be quicker to tell than to find it."""
        return self.limit(side, places, after) <= bound

    def both(self, places: Ints, after: Bools | bool) -> Floats:
        return np.array([self.limit(side, places, after) for side in (0, 1)])

    def first_at_most(self, side: int, bound: float, size: int, open_end: bool) -> int | None:
        """The first place at or just after which a limit is within `bound`.

        With an `open_end`, nothing is known after the last place.
        """
        starts = np.arange(0, size, _BLOCK)
        for start in starts[self.floors(side, starts) <= bound].tolist():
            places = np.arange(start, min(start + _BLOCK, size))
            reached = self.at_most(side, places, False, bound)
            if self.moves_after(side):
                reached |= self.at_most(side, places, places < size - open_end, bound)
            if reached.any():
                return int(places[reached.argmax()])
        return None

    def moves_after(self, side: int) -> bool:
        """Whether this limit can differ between a time and the stretch that follows it."""
        return True

    def band(self, values: Floats) -> Floats:
        """For drawing. On a long curve the distances from it are interpolated.

        They change quickly only near the two ends, where every place is worked out.
        """
        size = len(values)
        if size <= _EXACT_IN_DRAWING:
            return self.both(np.arange(size), True)
        near = np.geomspace(1, size, _EXACT_IN_DRAWING // 8).astype(np.intp) - 1
        even = np.linspace(0, size - 1, _EXACT_IN_DRAWING // 4).astype(np.intp)
        places = np.unique(np.concatenate([near, even, size - 1 - near]))
        distances, everywhere = self.both(places, True) - values[places], np.arange(size)
        band = np.array([np.interp(everywhere, places, row) for row in distances])
        band += values
        return np.asarray(np.clip(band, 0.0, 1.0, out=band))
