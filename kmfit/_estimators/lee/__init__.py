"""The two estimates of Lee (1980)."""
