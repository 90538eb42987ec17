"""A wearer with known truth, and device emulators."""
