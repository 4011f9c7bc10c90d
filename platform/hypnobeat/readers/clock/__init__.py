"""Times of day, dates, zones, and the one axis on which a night's files are set."""
