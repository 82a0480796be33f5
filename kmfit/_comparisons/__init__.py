"""Many records, and the tests between them."""
