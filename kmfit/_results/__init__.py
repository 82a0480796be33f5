"""The record of one fit, and the frames and drawings made from it."""
