"""Units of time, and the one conversion between them."""

from fractions import Fraction

from kmfit._types import Array

# A year is the Julian 365.25 days, and a month is a twelfth of it.
SECONDS_IN = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3_600,
    "days": 86_400,
    "weeks": 604_800,
    "months": 2_629_800,
    "years": 31_557_600,
}


def converted(times: Array, input_unit: str | None, time_unit: str) -> Array:
    """In lowest terms, so that days in months are to the last bit what `days / 30.4375` gives."""
    if input_unit is None or input_unit == time_unit:
        return times
    ratio = Fraction(SECONDS_IN[input_unit], SECONDS_IN[time_unit])
    return times * float(ratio.numerator) / ratio.denominator
