"""Estimates built from hazards: of all causes, and of each."""
