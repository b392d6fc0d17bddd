"""The mathematics: `family` says what a kind of law supplies, and each folder holds one kind."""
