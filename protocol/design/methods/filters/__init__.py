"""Ours, for own sensors, variants and limits: every agent is a linear filter, and all are optimised."""
