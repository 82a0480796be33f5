"""`GroupedFit`: the frames, tests and figures of several fits."""
