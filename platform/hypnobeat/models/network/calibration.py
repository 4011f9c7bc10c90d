"""Turning a network's scores into calibrated probabilities."""

import numpy as np
from scipy import optimize
from scipy.special import log_softmax

# This penalty on the squared biases keeps the bias of a class that never occurs finite.
_BIAS_PENALTY = 1e-4
_SLOPE_BOUNDS = (0.05, 3)


def calibration(scores: np.ndarray, labels: np.ndarray) -> tuple[float, np.ndarray]:
    """The slope, and the bias of each class, for which softmax(slope * scores + bias) has the least cross-entropy."""
    classes = scores.shape[1]
    is_labelled = labels >= 0
    labelled_scores = scores[is_labelled].astype(np.float64)
    one_hot = np.eye(classes)[labels[is_labelled]]
    rows = max(1, is_labelled.sum())

    def loss_and_gradient(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        slope, bias = parameters[0], parameters[1:]
        log_probabilities = log_softmax(slope * labelled_scores + bias, axis=1)
        loss = -(log_probabilities * one_hot).sum() / rows + _BIAS_PENALTY * bias @ bias
        error = (np.exp(log_probabilities) - one_hot) / rows
        slope_gradient = (error * labelled_scores).sum()
        bias_gradient = error.sum(axis=0) + 2 * _BIAS_PENALTY * bias
        return loss, np.array([slope_gradient, *bias_gradient])

    uncalibrated = np.array([1.0, *np.zeros(classes)])
    bounds = [_SLOPE_BOUNDS, *[(None, None)] * classes]
    best = optimize.minimize(loss_and_gradient, uncalibrated, jac=True, method="L-BFGS-B", bounds=bounds).x
    return float(best[0]), best[1:].astype(np.float32)
