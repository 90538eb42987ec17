"""Reading and writing tables, vendor exports and bags."""
