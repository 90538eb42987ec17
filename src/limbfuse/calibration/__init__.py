"""Where the sensors sit on the body, found from movement."""
