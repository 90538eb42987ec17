"""What `limbfuse check` finds out about sensors, recorded or live."""
