"""Optimisers that know no control."""
