"""The table of counts by age, for one sample or for many groups."""
