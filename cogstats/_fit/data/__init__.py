"""What is fitted: events or bins, with weights and a range."""
