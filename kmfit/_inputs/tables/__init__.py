"""Stored tables of counts."""
