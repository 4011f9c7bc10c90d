"""Downloading the cohorts of PhysioNet and the NSRR."""
