"""The large-sample p-values by plain formulas, for one small sample without ties.

The level study asks kmfit only about the samples that these put near or below 0.05, which makes
it several times faster. NaN means "ask". Matrices are event times by rows.
"""

from itertools import combinations

import numpy as np
from scipy.special import ndtr


def two_sided(score: float, variance: float) -> float:
    return 2 * ndtr(-abs(score) / np.sqrt(variance))


def before(values: np.ndarray) -> np.ndarray:
    return np.append(1.0, values)[:-1]


class Screen:
    def __init__(self, data: dict[str, np.ndarray]) -> None:
        self.data, self.x = data, data["group"]
        rows = np.flatnonzero(data["event"])
        self.rows = rows[np.argsort(data["time"][rows])]
        self.times = data["time"][self.rows]
        times = self.times[:, None]
        self.at_risk = 1.0 * ((data["entry"] < times) & (times <= data["time"]))

    def rank(self, weight: np.ndarray | float, x: np.ndarray, kept: np.ndarray) -> float:
        """The normal deviate for a trend in x, among the rows kept."""
        n = np.maximum(self.at_risk @ kept, 1e-9)
        mean, square = self.at_risk @ (x * kept) / n, self.at_risk @ (x**2 * kept) / n
        weight = weight * kept[self.rows]
        return weight @ (x[self.rows] - mean) / np.sqrt(weight**2 @ (square - mean**2))

    def by_cluster(self, w: np.ndarray, event: np.ndarray, exposure: np.ndarray) -> float:
        """A robust variance, from each time's worth to its event and each row's exposure."""
        influence = -exposure
        influence[self.rows] += event
        return np.sum(np.bincount(self.data["cluster"], w * influence) ** 2)

    def cox(self, w: np.ndarray) -> dict[str, float]:
        n0, n1 = self.at_risk @ (w * (1 - self.x)), self.at_risk @ (w * self.x)
        d, x, beta = w[self.rows], self.x[self.rows], 0.0
        for _ in range(25):
            p = 1 / (1 + n0 / n1 * np.exp(-beta))
            step = np.clip(d @ (x - p) / (d @ (p * (1 - p))), -2, 2)
            beta += step
            if not abs(step) > 1e-6:
                break

        def robust(beta: float, g: np.ndarray | float) -> float:
            total = n0 + n1 * np.exp(beta)
            p, hazard = 1 - n0 / total, g * d / total
            exposure = self.x * (hazard @ self.at_risk) - (hazard * p) @ self.at_risk
            return self.by_cluster(w, g * (x - p), exposure * np.exp(beta * self.x))

        information = d * p * (1 - p)
        gain = d @ (beta * x - np.log((n0 + n1 * np.exp(beta)) / (n0 + n1)))
        g = before(np.cumprod(1 - d / (n0 + n1)))
        g -= information @ g / information.sum()
        return {
            "wald": two_sided(beta, 1 / information.sum()),
            "likelihood": two_sided(np.sqrt(2 * gain), 1),
            "drift": two_sided((d * g) @ (x - p), information @ g**2),
            "robust score": two_sided(d @ (x - n1 / (n0 + n1)), robust(0, 1)),
            "robust wald": two_sided(beta * information.sum(), robust(beta, 1)),
            "robust drift": two_sided((d * g) @ (x - p), robust(beta, g)),
        }

    def curves(self, w: np.ndarray, own: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        """For each group: its rows' weights, the risk set, hazard, survival and incidence jumps."""
        found = []
        for weights in (w * (1 - self.x), w * self.x):
            n = np.maximum(self.at_risk @ weights, 1e-9)
            hazard = weights[self.rows] / n
            survival = np.cumprod(1 - hazard)
            found.append((weights, n, hazard, survival, before(survival) * hazard * own))
        return found

    def contrast(self, w: np.ndarray, own: np.ndarray, worth: np.ndarray) -> tuple[float, float]:
        """With Greenwood's variance, and with a robust one."""
        values, plain, robust = [], 0.0, 0.0
        for weights, n, hazard, survival, jumps in self.curves(w, own):
            values.append(jumps @ worth)
            later = values[-1] - np.cumsum(jumps * worth)
            effect = (before(survival) * worth * own - later / np.maximum(1 - hazard, 1e-3)) / n
            plain += (effect**2) @ (weights[self.rows] * (1 - hazard))
            robust += self.by_cluster(weights, effect, (effect * hazard) @ self.at_risk)
        return two_sided(values[1] - values[0], plain), two_sided(values[1] - values[0], robust)

    def gray(self, own: np.ndarray) -> float:
        """Gray's score with a log-rank variance, which is rough: hence a third of the p-value."""
        first, second = (
            n * before(1 - jumps.cumsum()) / np.maximum(before(survival), 1e-3)
            for _, n, _, survival, jumps in self.curves(np.ones(len(self.x)), own)
        )
        p = second / (first + second)
        variance = own @ (p * (1 - p))
        return two_sided(own @ (self.x[self.rows] - p), variance) / 3 if variance > 2 else np.nan


@np.errstate(all="ignore")
def p_values(data: dict[str, np.ndarray]) -> dict[str, float]:
    screen, ones, dose = Screen(data), np.ones(len(data["time"])), data["dose"]
    n, every = screen.at_risk.sum(axis=1), np.ones(len(screen.rows))
    own = 1.0 * (data["cause"][screen.rows] == 1)
    by_then, left = 1.0 * (screen.times <= 1), np.maximum(1 - screen.times, 0)
    weights = {
        "log-rank": every,
        "Gehan-Wilcoxon": n,
        "Tarone-Ware": np.sqrt(n),
        "Peto-Prentice": np.cumprod(1 - 1 / (n + 1)),
        "Fleming-Harrington (0, 1)": 1 - before(np.cumprod(1 - 1 / n)),
    }
    pairs = [
        two_sided(screen.rank(every, dose, 1.0 * ((dose == a) | (dose == b))), 1)
        for a, b in combinations(range(3), 2)
    ]
    plain, robust = screen.cox(ones), screen.cox(data["weight"])
    return {
        **{name: two_sided(screen.rank(w, screen.x, ones), 1) for name, w in weights.items()},
        "log-rank, one-sided": ndtr(screen.rank(every, screen.x, ones)),
        "log-rank for trend": two_sided(screen.rank(every, dose, ones), 1),
        "pairwise log-rank": 3 * np.min(pairs),
        "hazard ratio, likelihood": plain["likelihood"],
        "hazard ratio, Wald": np.minimum(plain["wald"], plain["likelihood"]),  # as for no events
        "proportional hazards": plain["drift"],
        "survival at a time": screen.contrast(ones, every, by_then)[0],
        "restricted mean": screen.contrast(ones, every, left)[0],
        "Gray": screen.gray(own),
        "incidence at a time": screen.contrast(ones, own, by_then)[0],
        "time lost": screen.contrast(ones, own, left)[0],
        "robust log-rank": robust["robust score"],
        "robust hazard ratio": robust["robust wald"],
        "robust survival at a time": screen.contrast(data["weight"], every, by_then)[1],
        "robust proportional hazards": robust["robust drift"],
    }
