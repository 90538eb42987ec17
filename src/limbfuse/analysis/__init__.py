"""Evaluation, movement measures and the report."""
