"""The release, apart from `hypnobeat/__init__.py` so that no module imports back up to it."""

__version__ = "0.3.0"
