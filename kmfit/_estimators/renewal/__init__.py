"""Vardi's (1982) estimate from windows on renewal processes."""
