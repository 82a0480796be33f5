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


@pytest.mark.parametrize(("more", "status"), [("", 0), ("--censored-value alive", 1)])
def test_a_competing_cause_left_out_is_sent_to_event_value(run, more, status):
    line = f"f.csv --duration t --event c --cause relapse --event-value relapse {more}"
    code, _, said = run(line, SPELLINGS)
    assert (code, "--drop-invalid" in said) == (status, False)
    assert said.split(". ")[1].startswith("Competing causes belong in --event-value")
