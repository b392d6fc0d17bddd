"""The search, the errors, the report and the plot of a fit, for any `Family`."""
