"""The worked product behind one value of the product-limit curve."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from kmfit._estimators.product_limit.exact import Factor

_MOST_SHOWN = 10
_LONGEST_DENOMINATOR = 10**30


@dataclass(frozen=True, repr=False)
class Explanation:
    """S(t) worked out in fractions: text when printed, mathematics in Jupyter.

    Attributes
    ----------
    time : float
    factors : tuple
        `(age, at_risk, deaths)` for each age of death up to `time`.
    value : Fraction or None
        None where the curve is undefined.
    note : str
        What the rule for the tail did, if it applied.

    Examples
    --------
    >>> from kmfit import ProductLimitFitter
    >>> ProductLimitFitter().fit([1, 2, 3], [1, 0, 1]).explain(2).value
    Fraction(2, 3)
    """

    time: float
    factors: tuple[Factor, ...]
    value: Fraction | None
    note: str = ""

    def _shortened(self, show: Callable[[Factor], str], gap: str) -> list[str]:
        if len(self.factors) <= _MOST_SHOWN:
            return [show(factor) for factor in self.factors]
        return [*map(show, self.factors[:4]), gap, *map(show, self.factors[-2:])]

    def _equation(
        self, fraction: str, factor: str, joint: str, dots: str, about: str
    ) -> str | None:
        if self.value is None:
            return None
        parts = [f"S({self.time:g})"]
        if self.factors and self.value == product(self.factors):
            shown = self._shortened(lambda f: factor % (fraction % (f.deaths, f.at_risk)), dots)
            parts.append(joint.join(shown))
        if self.value.denominator == 1:
            return " = ".join([*parts, str(self.value)])
        if self.value.denominator < _LONGEST_DENOMINATOR:
            parts.append(fraction % self.value.as_integer_ratio())
        return f"{' = '.join(parts)} {about} {float(self.value):.4g}"

    def __repr__(self) -> str:
        lines = self._shortened(
            lambda f: (
                f"at {f.age:g}: {f.deaths} of {f.at_risk} at risk died, "
                f"so {f.at_risk - f.deaths}/{f.at_risk} survive"
            ),
            f"... {len(self.factors) - 6:,} more factors ...",
        )
        equation = self._equation("%d/%d", "(1 - %s)", " ", "...", "~")
        lines = lines or [f"No deaths up to {self.time:g}."]
        lines += [self.note, equation or f"S({self.time:g}) is undefined."]
        return "\n".join(filter(None, lines))

    def _repr_latex_(self) -> str:
        equation = self._equation(
            r"\frac{%d}{%d}", r"\left(1 - %s\right)", "", r"\cdots", r"\approx"
        )
        equation = equation or rf"S({self.time:g}) \text{{ is undefined}}"
        note = rf" \quad \text{{{self.note}}}" if self.note else ""
        return rf"$\displaystyle {equation}{note}$"


def product(factors: tuple[Factor, ...]) -> Fraction:
    survivors = math.prod(factor.at_risk - factor.deaths for factor in factors)
    return Fraction(survivors, math.prod(factor.at_risk for factor in factors))


def explanation(time: float, factors: tuple[Factor, ...], end: float, tail: str) -> Explanation:
    value = product(factors)
    if time <= end or value == 0:
        return Explanation(time, factors, value)
    past = f"The last observation is a loss at {end:g}"
    if tail == "hold":
        return Explanation(time, factors, value, f"{past}; the curve holds its value there.")
    if tail == "zero":
        return Explanation(time, factors, Fraction(0), f"{past}; the curve is taken as 0 after.")
    return Explanation(time, factors, None, f"{past}.")
