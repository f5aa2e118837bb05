"""What every method derives from a scenario."""
