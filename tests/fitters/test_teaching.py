from fractions import Fraction

import numpy as np
import pytest

from kmfit import DataError, ProductLimitFitter
from tests import plain
from tests.support import random_sample


def test_the_worked_product(arms):
    worked = arms["6-MP"].explain(14)
    assert worked.value == Fraction(176, 255)
    assert worked.factors == ((6, 21, 3), (7, 17, 1), (10, 15, 1), (13, 12, 1))
    assert "(1 - 3/21) (1 - 1/17) (1 - 1/15) (1 - 1/12) = 176/255" in str(worked)
    assert r"\left(1 - \frac{1}{12}\right) = \frac{176}{255}" in worked._repr_latex_()


def test_explaining_the_ends(arms):
    assert str(arms["6-MP"].explain(2)) == "No deaths up to 2.\nS(2) = 1"
    assert arms["6-MP"].explain(36).value is None
    assert "undefined" in str(arms["6-MP"].explain(36))
    assert "undefined" in arms["6-MP"].explain(36)._repr_latex_()
    assert arms["placebo"].explain(99).value == 0
    for tail, value in (("hold", Fraction(1, 2)), ("zero", 0)):
        assert ProductLimitFitter(tail=tail).fit([1, 2], [1, 0]).explain(5).value == value


def test_large_data_are_shortened_or_refused():
    fit = ProductLimitFitter().fit(np.arange(20_000), np.arange(20_000) % 2)
    worked = fit.explain(9_000)
    assert len(str(worked)) < 600
    assert "4,494 more factors" in str(worked)
    assert float(worked.value) == pytest.approx(fit.predict(9_000), rel=1e-12)
    with pytest.raises(DataError, match="at most 5,000"):
        fit.explain(19_000)
    with pytest.raises(DataError, match="at most 100"):
        fit.redistribution_table()


def test_redistribution_to_the_right(arms):
    table = arms["6-MP"].redistribution_table()
    assert set(table["after 6+"][table.duration > 6]) == {Fraction(6, 119)}
    assert set(table["after 9+"][table.duration > 9]) == {Fraction(32, 595)}
    assert table.mass[table.duration == 13].tolist() == [Fraction(16, 255)]
    assert (table.iloc[:, 2:].sum() == 1).all()


@pytest.mark.parametrize("seed", range(12))
def test_redistribution_gives_the_product_limit(seed):
    t, died = random_sample(seed)
    table = ProductLimitFitter().fit(t, died).redistribution_table()
    for age in t:
        dead = table.mass[(table.duration <= age) & (table.event == 1)].sum()
        assert 1 - dead == plain.survival(t, died, age)


def test_late_entry_is_explained_but_not_redistributed():
    fit = ProductLimitFitter().fit([2, 3, 4], [1, 1, 0], entry=[0, 0, 2])
    assert fit.explain(3).value == Fraction(1, 4)
    with pytest.raises(DataError, match="late entry"):
        fit.redistribution_table()
