"""Heart rate variability: the kernels, the declared measures, their windows and bands, and a whole night's tables."""

from hypnobeat.hrv.entropy import (
    approximate_entropy,
    conditional_entropy,
    distribution_entropy,
    fuzzy_entropy,
    permutation_entropy,
    sample_entropy,
)

__all__ = [
    "approximate_entropy",
    "conditional_entropy",
    "distribution_entropy",
    "fuzzy_entropy",
    "permutation_entropy",
    "sample_entropy",
]
