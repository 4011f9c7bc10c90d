"""The window features. Each module declares its own in `GROUPS`."""
