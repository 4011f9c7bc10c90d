"""From a night's stored features to a detector's inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from hypnobeat.models.apnea_minutes.features import FEATURES
from hypnobeat.models.staging.inputs import night_inputs
from hypnobeat.schema import Values, read_values

FARTHEST_GUESS_MIN = 15
_CONTEXT_SD_MIN = 5


@dataclass(frozen=True)
class Minutes:
    """A night's inputs. A minute with too few beats borrows those of the nearest one that has enough."""

    x: np.ndarray
    distance: np.ndarray
    """Minutes to the nearest one with enough beats; infinite if there is none."""

    @classmethod
    def of(cls, features: Values) -> Self:
        """Each feature as it is, averaged over the neighbouring minutes, and less the night's median."""
        stored = read_values(features, [variable.name for variable in FEATURES.variables])
        columns = np.column_stack(list(stored.values())).astype(np.float32)
        missing = np.isnan(columns).any(axis=1)
        if missing.all():
            return cls(np.zeros((len(columns), 3 * columns.shape[1]), np.float32), np.full(len(columns), np.inf))
        distance, (nearest,) = ndimage.distance_transform_edt(missing, return_indices=True)
        median = np.median(columns[~missing], axis=0)
        filled = columns[nearest]
        context = ndimage.gaussian_filter1d(filled, _CONTEXT_SD_MIN, axis=0)
        return cls(np.hstack([filled, context, filled - median]), distance)

    @classmethod
    def with_sleep(cls, features: Sequence[Values]) -> Self:
        """The inputs of `of`, then the stager's, which tell a cycle of apnea from the swings of wake and REM."""
        minutes = cls.of(features[0])
        epochs = night_inputs(features[1])
        if epochs is None:
            return cls(minutes.x, np.full(len(minutes.x), np.inf))
        first = 2 * np.arange(len(minutes.x))
        sleep = (epochs.x.take(first, axis=0, mode="clip") + epochs.x.take(first + 1, axis=0, mode="clip")) / 2
        return cls(np.hstack([minutes.x, sleep]), minutes.distance)

    @property
    def judged(self) -> np.ndarray:
        return self.distance <= FARTHEST_GUESS_MIN
