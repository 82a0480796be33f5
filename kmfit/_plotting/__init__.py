"""Draws what a fitter publishes."""
