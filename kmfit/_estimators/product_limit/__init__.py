"""The product-limit estimate, with its variances, limits and bands."""
