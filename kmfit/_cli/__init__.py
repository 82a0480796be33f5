"""The `kmfit` command: a thin layer over the library."""
