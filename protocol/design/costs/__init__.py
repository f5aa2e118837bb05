"""The cost of a plan on a plant."""
