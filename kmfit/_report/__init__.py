"""The table of a trial report, with its methods, footnotes and figure, in several formats."""
