"""What every curve shares: reading at any time, quantiles, means and limits."""
