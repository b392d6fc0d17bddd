"""What a fit maximises."""
