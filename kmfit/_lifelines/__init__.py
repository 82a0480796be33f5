"""lifelines' functions, in its shapes, as thin calls to the fitters."""
