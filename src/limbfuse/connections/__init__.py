"""Live connections to devices: the I/O around the protocols of `limbfuse.devices`."""
