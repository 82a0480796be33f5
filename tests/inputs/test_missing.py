import pytest

from kmfit._inputs.missing import is_missing_mark


@pytest.mark.parametrize("value", ["", " NA ", "[Not Available]", "'--", ".", "#N/A"])
def test_marks_for_missing(value):
    assert is_missing_mark(value)


@pytest.mark.parametrize("value", ["None", "Unknown", "-", "0", "nap", 0, None])
def test_labels_and_other_types_are_no_marks(value):
    assert not is_missing_mark(value)
