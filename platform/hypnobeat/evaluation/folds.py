"""Folds of subjects, and samples. All studies use these, so equal subjects and seeds give equal folds."""

import hashlib

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

MOST_SUBJECTS_TO_CROSS_VALIDATE = 150


def _random_ranks(subjects: ArrayLike, seed: int) -> tuple[np.ndarray, int]:
    """For each element, its subject's place in a random order of the subjects, and the number of subjects."""
    names, position = np.unique(np.asarray(subjects, dtype=str), return_inverse=True)
    return np.random.default_rng(seed).permutation(names.size)[position], names.size


def subject_folds(subjects: ArrayLike, folds: int, seed: int) -> np.ndarray:
    """A fold number for each element of `subjects`. There are fewer folds if there are fewer subjects."""
    rank, n_subjects = _random_ranks(subjects, seed)
    return rank % min(folds, n_subjects)


def held_back(subjects: ArrayLike, count: int, seed: int) -> np.ndarray:
    """Marks the elements of `count` subjects drawn at random, always leaving one subject unmarked."""
    rank, n_subjects = _random_ranks(subjects, seed)
    return rank < min(count, n_subjects - 1)


def stratified_folds(subjects: np.ndarray, poor: np.ndarray, folds: int, seed: int) -> np.ndarray:
    """Folds of subjects with good and poor sleepers spread evenly.

    Otherwise a fold rich in poor sleepers leaves its training set short of them, which drags a small
    cohort's score below chance.
    """
    mostly_poor = pd.Series(poor).groupby(subjects).transform("mean").to_numpy() >= 0.5
    fold = np.zeros(subjects.size, np.int64)
    if not mostly_poor.all():
        fold[~mostly_poor] = subject_folds(subjects[~mostly_poor], folds, seed)
    if mostly_poor.any():
        # Poor sleepers are dealt from the last fold backwards, so that the two remainders fall in different folds.
        fold[mostly_poor] = folds - 1 - subject_folds(subjects[mostly_poor], folds, seed)
    return fold


def random_sample(groups: ArrayLike, limit: int, rng: np.random.Generator | np.random.RandomState) -> np.ndarray:
    """At most `limit` positions in random order: one of each group, then a second of each, and so on."""
    shuffled = rng.permutation(np.size(groups))
    turn = pd.Series(shuffled).groupby(np.asarray(groups)[shuffled]).cumcount().to_numpy()
    return shuffled[np.argsort(turn, kind="stable")[:limit]]


def validation_folds(subjects: ArrayLike, folds: int, seed: int) -> np.ndarray:
    """Like `subject_folds`, but a large cohort has one held-out fold, and -1 for all others.

    That fold is a fifth of the subjects. Their names choose them, so that they stay held out as the cohort grows.
    """
    names = np.asarray(subjects, dtype=str)
    if np.unique(names).size <= MOST_SUBJECTS_TO_CROSS_VALIDATE:
        return subject_folds(names, folds, seed)
    return np.array([0 if _is_in_fixed_fifth(name, seed) else -1 for name in names])


def _is_in_fixed_fifth(subject: str, seed: int) -> bool:
    first_byte = hashlib.sha256(f"{seed}/{subject}".encode()).digest()[0]
    return first_byte < 256 / 5


def subject_share(subjects: ArrayLike, within: np.ndarray, share: float, seed: int) -> np.ndarray:
    """Marks a random share, and at least two, of the subjects that `within` marks.

    With the same seed, the subjects of a smaller share are among those of a larger one.
    """
    rank, n_subjects = _random_ranks(np.asarray(subjects, dtype=str)[within], seed)
    chosen = within.copy()
    chosen[within] = rank < max(2, round(share * n_subjects))
    return chosen
