"""What every curve shares: reading at any age, quantiles, means and limits."""
