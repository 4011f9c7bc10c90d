"""Small operations on a series with a value for each beat, sample or epoch."""

import numpy as np


def shifted(values: np.ndarray, by: int) -> np.ndarray:
    """Each element's value `by` places later. Beyond the ends, the value at the nearer end stands in."""
    return values.take(np.arange(by, values.size + by), mode="clip")


def marked_runs(marked: np.ndarray) -> np.ndarray:
    """A row for each run of true values, with its first position and the one after its last."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
