"""Columns that are held in memory."""
