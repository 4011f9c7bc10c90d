"""The three SVMs that decide what the recognisers leave open."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import BaseModel

from hypnobeat.evaluation.folds import subject_folds
from hypnobeat.models.fusion_staging.features import CONTEXT
from hypnobeat.models.fusion_staging.inputs import columns_of
from hypnobeat.models.svm import Sigmoid, Svm, decision_score, ranked_columns
from hypnobeat.sleep.stages import DEEP, LIGHT, REM, W

# Each SVM's task is given by the classes that it calls True, and those that it calls False.
TASKS = {
    "W or REM against NREM": ((W, REM), (LIGHT, DEEP)),
    "W against REM": ((W,), (REM,)),
    "LIGHT against DEEP": ((LIGHT,), (DEEP,)),
}
_CONTEXT_SIZES = (4, 10, 20)
_INNER_FOLDS = 3
# An SVM that has seen only one class gets a sigmoid so steep that the other class has no chance.
_CERTAIN = 20.0


class Classifier(BaseModel):
    svm: Svm
    sigmoid: Sigmoid

    @classmethod
    def fit(cls, z: np.ndarray, y: np.ndarray, subjects: np.ndarray, window_features: Sequence[str], seed: int) -> Self:
        """SVM-RFE ranks the context features. How many stay, and the sigmoid, are settled on inner folds."""
        candidates = columns_of([*window_features, *CONTEXT])
        if y.all() or not y.any():
            return cls(svm=Svm.fit(z, y, candidates, "rbf"), sigmoid=Sigmoid(slope=_CERTAIN, offset=0))
        ranked = [candidates[i] for i in ranked_columns(z[:, candidates], y, fixed=len(window_features))]
        choices = [ranked[: len(window_features) + size] for size in _CONTEXT_SIZES]
        folds = subject_folds(subjects, _INNER_FOLDS, seed)
        decisions = np.zeros((len(choices), y.size))
        for fold in np.unique(folds):
            test = folds == fold
            for row, columns in enumerate(choices):
                decisions[row, test] = Svm.fit(z[~test], y[~test], columns, "rbf").decision(z[test])
        best = int(np.argmax([decision_score(y, decision) for decision in decisions]))
        return cls(svm=Svm.fit(z, y, choices[best], "rbf"), sigmoid=Sigmoid.fit(decisions[best], y))

    def probability(self, z: np.ndarray) -> np.ndarray:
        return self.sigmoid(self.svm.decision(z))
