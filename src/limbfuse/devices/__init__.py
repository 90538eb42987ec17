"""Byte protocols of the sensors: bytes in, samples out, no I/O."""
