"""SVM-RFE and the cubic SVM. Scaling, selection and calibration all use the training rows alone."""

from typing import Self

import numpy as np
from pydantic import BaseModel

from hypnobeat.evaluation.folds import stratified_folds
from hypnobeat.models.base import Scaling
from hypnobeat.models.svm import Sigmoid, Svm, decision_score, ranked_columns

_SIZES = (2, 4, 8, 16)
_INNER_FOLDS = 3
# Standard scores are clipped here, since a cubic kernel would let one outlying night dominate.
_LARGEST_Z = 3.0


class Standardiser(BaseModel):
    """Converts to standard scores. A value that a night does not define counts as average."""

    mean: list[float]
    sd: list[float]

    @classmethod
    def fit(cls, x: np.ndarray) -> Self:
        known = np.ma.masked_invalid(x)
        sd = known.std(axis=0).filled(0)
        return cls(mean=known.mean(axis=0).filled(0).tolist(), sd=np.where(sd > 1e-9, sd, 0).tolist())

    def __call__(self, x: np.ndarray) -> np.ndarray:
        # A feature that did not vary in training is divided by infinity, and so becomes 0.
        sd = np.where(np.array(self.sd) > 0, self.sd, np.inf)
        return np.nan_to_num(Scaling(np.array(self.mean), sd, _LARGEST_Z)(x))


class QualityClassifier(BaseModel):
    scaling: Standardiser
    svm: Svm
    sigmoid: Sigmoid

    @classmethod
    def fit(cls, x: np.ndarray, poor: np.ndarray, subjects: np.ndarray, seed: int) -> Self:
        """Inner folds, each with its own elimination, settle the number of features and the sigmoid."""
        scaling = Standardiser.fit(x)
        z = scaling(x)
        folds = stratified_folds(subjects, poor, _INNER_FOLDS, seed)
        decisions = np.zeros((len(_SIZES), poor.size))
        for fold in np.unique(folds):
            test = folds == fold
            ranked = ranked_columns(z[~test], poor[~test])
            for row, size in enumerate(_SIZES):
                decisions[row, test] = Svm.fit(z[~test], poor[~test], ranked[:size], "cubic").decision(z[test])
        best = int(np.argmax([decision_score(poor, decision) for decision in decisions]))
        svm = Svm.fit(z, poor, ranked_columns(z, poor)[: _SIZES[best]], "cubic")
        return cls(scaling=scaling, svm=svm, sigmoid=Sigmoid.fit(decisions[best], poor, even_odds=True))

    def decision(self, x: np.ndarray) -> np.ndarray:
        """The decision is above 0 for poor sleep."""
        return self.svm.decision(self.scaling(x))
