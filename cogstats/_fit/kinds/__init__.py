"""What differs between a smooth law, which has peaks, and one with point masses."""
