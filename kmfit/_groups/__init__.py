"""Several fits: their container and the tests between them."""
