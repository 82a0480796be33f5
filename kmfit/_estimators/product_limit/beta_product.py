"""Products of independent beta variables, matched by their first two moments.

They give the beta-product limits of Fay, Brittain and Proschan (2013), and are also the
distribution behind the mean-rank estimate.
"""

from typing import NamedTuple, Self

import numpy as np

from kmfit._counts.table import Counts
from kmfit._estimators.core.costly import CostlyLimits
from kmfit._types import Bools, Floats, Ints


class Moments(NamedTuple):
    """The mean, and log(E[W^2] / E[W]^2), which keeps a small variance exact."""

    mean: Floats
    log_spread: Floats

    def times(self, other: "Moments") -> "Moments":
        return Moments(self.mean * other.mean, self.log_spread + other.log_spread)

    def accumulated(self) -> "Moments":
        return Moments(self.mean.cumprod(), self.log_spread.cumsum())

    def at(self, places: Ints) -> "Moments":
        return Moments(self.mean[places], self.log_spread[places])

    def floor(self, probability: float) -> Floats:
        """Cantelli's inequality: that quantile is no lower, whatever the distribution."""
        reach = np.sqrt(np.expm1(self.log_spread) * (1 - probability) / probability)
        return np.asarray(self.mean * (1 - reach))

    @property
    def varies(self) -> Bools:
        """False for a variable that always equals its mean."""
        return (self.log_spread > 0) & (self.mean > 0)

    def shapes(self, chosen: Bools) -> Floats:
        """Rows of the two parameters of the beta distributions chosen, which must vary."""
        mean = self.mean[chosen]
        total = (1 - mean) / (mean * np.expm1(self.log_spread[chosen])) - 1
        return np.array([mean * total, (1 - mean) * total])

    def quantile(self, probability: float) -> Floats:
        from scipy.special import betaincinv

        found, varies = self.mean.copy(), self.varies
        a, b = self.shapes(varies)
        found[varies] = betaincinv(a, b, probability)
        return found

    def chance_at_most(self, bound: float) -> Floats:
        from scipy.special import betainc

        found, varies = (self.mean <= bound).astype(np.float64), self.varies
        a, b = self.shapes(varies)
        found[varies] = betainc(a, b, min(max(bound, 0.0), 1.0))
        return found


def ranked_deaths(at_risk: Floats, deaths: Floats) -> Moments:
    """Beta(n - d + 1, d): the share that outlives the first d events among n."""
    left, spread = at_risk - deaths, at_risk + 2
    left += 1
    spread *= left
    spread[spread == 0] = np.inf
    np.log1p(np.divide(deaths, spread, out=spread), out=spread)
    left /= at_risk + 1
    return Moments(left, spread)


class BetaLimits(CostlyLimits):
    """The central interval of the beta distribution with the moments at each time."""

    def __init__(self, seen: Moments, alpha: float) -> None:
        self._seen, self._tails = seen, (alpha / 2, 1 - alpha / 2)

    def _moments(self, side: int, places: Ints, after: Bools | bool) -> Moments:
        return self._seen.at(places)

    def limit(self, side: int, places: Ints, after: Bools | bool) -> Floats:
        return self._moments(side, places, after).quantile(self._tails[side])

    def at_most(self, side: int, places: Ints, after: Bools | bool, bound: float) -> Bools:
        return self._moments(side, places, after).chance_at_most(bound) >= self._tails[side]

    def _at_block_ends(self, starts: Ints) -> Moments:
        return self._seen.at(np.append(starts[1:], len(self._seen.mean)) - 1)

    def floors(self, side: int, starts: Ints) -> Floats:
        return self._at_block_ends(starts).floor(self._tails[side])

    def moves_after(self, side: int) -> bool:
        return False


class BetaProductLimits(BetaLimits):
    """The upper limit takes the events seen; the lower one supposes one more at once."""

    def __init__(self, seen: Moments, still: Floats, alpha: float, first_watched: int = 0) -> None:
        """`still` has two rows: those left at risk at each time, and just after it."""
        super().__init__(seen, alpha)
        self._still, self._first_watched = still, first_watched

    @classmethod
    def of(cls, counts: Counts, survival: Floats, alpha: float) -> Self:
        seen = ranked_deaths(counts.at_risk, counts.observed).accumulated()
        still = np.array([counts.survivors, counts.at_risk_after])
        still[:, survival == 0] = 0.0
        return cls(seen, still, alpha, int(np.argmax(counts.present > 0)))

    def _moments(self, side: int, places: Ints, after: Bools | bool) -> Moments:
        if side == 1:
            return self._seen.at(places)
        # The curve is conditional on reaching the first entry, so no event can precede that.
        supposed = (places + after >= self._first_watched).astype(np.float64)
        return self._seen.at(places).times(ranked_deaths(self._still[1 * after, places], supposed))

    def _lowest_in_blocks(self, starts: Ints) -> Moments:
        """With one more event among the fewest at risk in each block."""
        fewest = np.minimum.reduceat(self._still, starts, axis=1).min(axis=0)
        return self._at_block_ends(starts).times(ranked_deaths(fewest, np.ones_like(fewest)))

    def floors(self, side: int, starts: Ints) -> Floats:
        if side == 1:
            return super().floors(side, starts)
        return self._lowest_in_blocks(starts).floor(self._tails[0])

    def moves_after(self, side: int) -> bool:
        return side == 0
