"""Turnbull's estimate from interval-censored data."""
