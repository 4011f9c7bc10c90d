"""What studies and comparisons are given and what they return, and how that is saved."""
