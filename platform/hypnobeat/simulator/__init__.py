"""Seeded, simulated cohorts as real files. They prove the plumbing, never accuracy."""
