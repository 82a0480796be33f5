"""What users bring, turned into validated arrays."""
