"""What follows from the optima: the errors, the p-value and the warnings."""
