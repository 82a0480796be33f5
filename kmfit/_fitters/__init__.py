"""Thin classes that label the estimators' results as pandas objects."""
