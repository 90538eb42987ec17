"""Checking inputs and aligning them in time and space."""
