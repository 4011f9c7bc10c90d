"""Text files and spreadsheets, as people save them."""
