"""Sleep cycles, after Feinberg and Floyd (1979): a period of NREM sleep, and then the REM period that ends it."""

import numpy as np

from hypnobeat.sleep.stages import REM, W

_MIN_NREM_EPOCHS = 30
_MIN_REM_EPOCHS = 10


def sleep_cycles(labels: np.ndarray) -> list[slice]:
    """The epochs of each cycle of one night in 4 classes.

    An NREM period needs 15 minutes of NREM sleep, so REM that is interrupted for less is one period. A REM period
    needs 5 minutes of REM, except the night's first; a shorter one is part of the NREM period around it. Wake counts
    towards neither. A last NREM period makes a cycle without REM.
    """
    asleep = np.flatnonzero(labels > W)
    is_rem = labels[asleep] == REM
    nrem_so_far = np.cumsum(~is_rem)
    total_nrem = np.count_nonzero(~is_rem)
    if total_nrem < _MIN_NREM_EPOCHS:
        return []

    ends: list[int] = []
    rem = np.flatnonzero(is_rem)
    nrem_until_next = np.diff(nrem_so_far[rem], append=total_nrem)
    rem_epochs = 0
    for epoch, nrem_after in zip(rem, nrem_until_next, strict=True):
        rem_epochs += 1
        if nrem_after >= _MIN_NREM_EPOCHS:
            follows_nrem_period = nrem_so_far[epoch] >= _MIN_NREM_EPOCHS
            is_long_enough = not ends or rem_epochs >= _MIN_REM_EPOCHS
            if follows_nrem_period and is_long_enough:
                ends.append(int(epoch))
            rem_epochs = 0

    firsts = asleep[[0, *(end + 1 for end in ends)]]
    lasts = asleep[[*ends, -1]]
    return [slice(first, last + 1) for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True)]
