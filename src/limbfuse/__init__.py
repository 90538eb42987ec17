"""Inertial motion capture. What this module exports is the public API; the rest is internal."""
