"""Emulated sensors that speak the drivers' protocols. They share no code with the decoders that they test."""
