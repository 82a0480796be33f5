"""The marks that stand for a missing value, in files and in frames alike."""

from collections.abc import Collection

# In lower case. "None", "unknown" and "-" are left out, since each is often a real label.
MARKS = frozenset(
    {
        *("", "na", "n/a", "nan", "null", "<na>", "nat"),
        "#n/a",  # Excel
        ".",  # SAS, SPSS and Stata
        *("--", "'--"),  # the Genomic Data Commons
        *("[not available]", "[not applicable]", "[not evaluated]"),  # TCGA and cBioPortal
        *("[unknown]", "[discrepancy]", "[pending]"),
    }
)


def is_missing_mark(value: object, marks: Collection[str] = MARKS) -> bool:
    """Whether this is text that says "missing", in any letter case and with any spaces around."""
    return isinstance(value, str) and value.strip().lower() in marks
