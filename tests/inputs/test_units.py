"""Units, and times made coarser on request."""

import numpy as np
import pandas as pd
import pytest

import kmfit
from kmfit import ProductLimitFitter
from tests.support import close

DAYS = np.array([10, 45, 100, 731])


@pytest.mark.parametrize(("unit", "days"), [("weeks", 7), ("months", 30.4375), ("years", 365.25)])
def test_input_unit_converts_to_the_last_bit(unit, days):
    units = {"input_unit": "days", "time_unit": unit}
    fit = ProductLimitFitter().fit(DAYS, entry=[0, 0, 5, 5], weights=[2] * 4, **units)
    assert fit.timeline.tolist() == [0, 5 / days, *(DAYS / days)]
    assert fit.event_table.observed.sum() == 8
    spans = ProductLimitFitter().fit(pd.to_timedelta(DAYS, "D"), entry=[0, 0, 5, 5], **units)
    assert spans.timeline.tolist() == fit.timeline.tolist()


def test_input_unit_covers_limits_and_intervals_but_not_options():
    units = {"input_unit": "years", "time_unit": "months"}
    reduced = kmfit.ReducedSampleFitter().fit([1, 2], [1, 0], limits=[3, 2], **units)
    close(reduced.predict([11, 12]), [1, 1 / 2])
    turnbull = kmfit.TurnbullFitter().fit_intervals([0, 1], [1, 2], **units)
    close(turnbull.predict([12, 24]), [1 / 2, 0])
    assert ProductLimitFitter(round_to=5).fit([1], **units).timeline.tolist() == [0, 15]


def test_input_unit_makes_the_unit_known():
    assert ProductLimitFitter().fit([1], input_unit="days").plot().get_xlabel() == "Time (days)"
    assert ProductLimitFitter().fit([7], time_unit="weeks").timeline.tolist() == [0, 7]
    with pytest.raises(ValueError, match="input_unit='day' is not known"):
        ProductLimitFitter().fit([1], input_unit="day")
