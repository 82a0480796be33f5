"""Simulated samples, and experiments on the fitters."""
