"""Outside measurements that place the body in the room."""
