"""The statistics that compare groups."""
