"""One adapter for each layout of files."""
