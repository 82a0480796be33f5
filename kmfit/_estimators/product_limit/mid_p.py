"""The mid-p limits of Fay and Brittain (2016).

The beta-product limits come from two distributions: that of the events seen, and that with
one more. These are the quantiles of their equal mixture.
"""

import numpy as np

from kmfit._estimators.product_limit.beta_product import BetaProductLimits
from kmfit._types import Bools, Floats, Ints

_MOST_STEPS = 60
_CLOSE = 1e-6  # in the logarithm of the chance; the Newton step that follows squares it


class MidPLimits(BetaProductLimits):
    def limit(self, side: int, places: Ints, after: Bools | bool) -> Floats:
        more, seen = (self._moments(which, places, after) for which in (0, 1))
        tail = self._tails[0]
        # Where one of the two is fixed, at 0 or at 1, the other takes the whole of this tail.
        own, other = (more, seen) if side == 0 else (seen, more)
        found, mixed = own.mean.copy(), own.varies & other.varies
        if len(alone := np.flatnonzero(own.varies & ~mixed)):
            found[alone] = own.at(alone).quantile(2 * tail if side == 0 else 1 - 2 * tail)
        a, b = np.stack([more.shapes(mixed), seen.shapes(mixed)], axis=1)
        found[mixed] = _lower_quantile(a, b, tail) if side == 0 else 1 - _lower_quantile(b, a, tail)
        return found

    def at_most(self, side: int, places: Ints, after: Bools | bool, bound: float) -> Bools:
        more, seen = (self._moments(which, places, after).chance_at_most(bound) for which in (0, 1))
        return (more + seen) / 2 >= self._tails[side]

    def floors(self, side: int, starts: Ints) -> Floats:
        return self._lowest_in_blocks(starts).floor(self._tails[side])

    def moves_after(self, side: int) -> bool:
        return True


def _lower_quantile(a: Floats, b: Floats, chance: float) -> Floats:
    """Of the equal mixture of two beta distributions, whose parameters are in two rows.

    Newton's method on the logarithms of x and of its chance, which are nearly in proportion
    in the lower tail. A step that would leave the bracket bisects it.
    """
    from scipy.special import betainc, betaincinv, betaln

    found = betaincinv(a.sum(axis=0) / 2, b.sum(axis=0) / 2, chance)
    left: Ints = np.arange(len(found))
    scale = betaln(a, b)
    low, high = np.zeros_like(found), np.ones_like(found)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            x = found[left]
            twice = betainc(a, b, x).sum(axis=0)
            excess = np.log(twice / (2 * chance))
            slope = np.exp(a * np.log(x) + (b - 1) * np.log1p(-x) - scale).sum(axis=0) / twice
            low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
            x *= np.exp(-excess / slope)
            found[left] = np.where((low <= x) & (x <= high), x, (low + high) / 2)
            far = np.abs(excess) > _CLOSE
            if not far.any():
                break
            left, low, high = left[far], low[far], high[far]
            a, b, scale = a[:, far], b[:, far], scale[:, far]
    return np.asarray(found)
