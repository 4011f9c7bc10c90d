"""What is known of the heart in each epoch, whether from beats or from a heart rate."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hypnobeat.beats.heart_rate import Signal, measuring_step, repeated_epochs
from hypnobeat.beats.pulse import epoch_pulse, has_beats
from hypnobeat.beats.rhythm import epoch_rhythm
from hypnobeat.schema import Rhythm, Values

RHYTHM_WORDS = {
    Rhythm.FIBRILLATION: "an irregular rhythm, like atrial fibrillation or falsely detected beats",
    Rhythm.ECTOPY: "frequent ectopic beats",
    Rhythm.PACED: "a rhythm as steady as a pacemaker's",
    Rhythm.FROZEN: "one value that never changes, as from a pacemaker or a device that is not worn",
    Rhythm.FILLED_IN: "values that were filled in, and not measured",
}


@dataclass(frozen=True)
class EpochHeart:
    bpm: np.ndarray
    """NaN where the heart was not followed."""
    rhythm: np.ndarray
    """`Rhythm` codes."""
    step_s: float
    """The usual time between measurements of the heart rate, or 0 for beats."""

    @classmethod
    def of(cls, night: Values, timing_odds: np.ndarray | None = None) -> Self:
        """`timing_odds` are the night's `timing_log_odds`, if the caller has computed them already."""
        rhythm = epoch_rhythm(night, timing_odds) if has_beats(night) else repeated_epochs(night)
        return cls(epoch_pulse(night).bpm, rhythm, measuring_step(night))

    def __getitem__(self, epochs: slice | np.ndarray) -> "EpochHeart":
        return EpochHeart(self.bpm[epochs], self.rhythm[epochs], self.step_s)

    def unmasked(self) -> "EpochHeart":
        return EpochHeart(self.bpm, np.minimum(self.rhythm, Rhythm.SINUS), self.step_s)

    @property
    def signal(self) -> Signal:
        return Signal.of_step(self.step_s)

    @property
    def masked(self) -> np.ndarray:
        """Marks the epochs whose rhythm tells nothing of sleep or breathing."""
        return self.rhythm > Rhythm.SINUS

    @property
    def usable(self) -> np.ndarray:
        return np.isfinite(self.bpm) & ~self.masked

    @property
    def masked_cause(self) -> str:
        """The commonest reason for which epochs are masked, in words. Some epoch must be masked."""
        commonest = np.bincount(self.rhythm[self.masked]).argmax()
        return RHYTHM_WORDS[Rhythm(int(commonest))]

    @property
    def irregular_share(self) -> float:
        """The share of fibrillation among the epochs whose rhythm is known. Heart rate alone does not tell it."""
        known = self.rhythm[self.rhythm != Rhythm.UNKNOWN]
        if self.signal != Signal.BEATS or not known.size:
            return np.nan
        return float(np.mean(known == Rhythm.FIBRILLATION))
