"""The cohorts of the National Sleep Research Resource."""
