"""Competing risks in the command. The values are invented, and the fractions worked by hand."""

import pandas as pd
import pytest

from tests.support import close

SPELLINGS = "t,c\n1,Relapse\n2,relapse\n3,relapse\n4,relapse\n5,death\n6,alive\n"


@pytest.mark.parametrize("coding", ["--censored-value ALIVE", "--event-value relapse death"])
@pytest.mark.parametrize("cause", ["relapse", "Relapse"])
def test_the_spellings_of_a_cause_are_one_cause(run, coding, cause):
    line = f"f.csv --duration t --event c {coding} --cause {cause} --at 5 --csv out.csv"
    assert run(line, SPELLINGS)[::2] == (0, "")
    close(pd.read_csv("out.csv").incidence, [4 / 6])
