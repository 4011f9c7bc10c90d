"""What stops a sleep period from being judged, and what casts doubt on it. docs/one-night.md lists the rules."""

import numpy as np

from hypnobeat.beats.epoch_heart import EpochHeart
from hypnobeat.beats.heart_rate import COARSEST_STEP_S, Signal
from hypnobeat.schema import EPOCH_MIN, EPOCH_S, Values
from hypnobeat.sleep.apnea import ADULT_AGE
from hypnobeat.sleep.search import SHORTEST_EPOCHS
from hypnobeat.sleep.stretches import attribute

NOISE = "its heart rate jumps at random from one moment to the next, like noise and unlike a heart"

_MIN_USABLE_SHARE = 0.5
# This much is more than a sleep cycle, and is judged even if most of its night is masked.
_MIN_UNMASKED_MIN = 120
# With this much masked, by share or by length, the rest may no longer stand for the night.
_DOUBTFUL_SHARE = 0.1
_DOUBTFUL_MIN = 30
_NOISE_LAGS = range(1, 6)
_MIN_AUTOCORRELATION = 0.1


def signal_problem(heart: EpochHeart) -> str:
    """Why nothing can be told from this part of a recording, or "" if something can."""
    if not heart.bpm.size:
        return "its bed and rise times enclose none of the recording"
    if heart.bpm.size < SHORTEST_EPOCHS:
        return f"it is too short: it lasts {heart.bpm.size * EPOCH_MIN:.0f} min, and about an hour is needed"
    if heart.step_s > COARSEST_STEP_S:
        return step_problem(heart.step_s)
    followed = np.isfinite(heart.bpm) | heart.masked
    if followed.mean() < _MIN_USABLE_SHARE:
        what = "usable beats" if heart.signal == Signal.BEATS else "a heart rate"
        return f"it is too broken: {followed.mean():.0%} of it has {what}, and half is needed"
    if heart.usable.mean() < _MIN_USABLE_SHARE and heart.usable.sum() * EPOCH_MIN < _MIN_UNMASKED_MIN:
        return f"{heart.masked.mean():.0%} of it has {heart.masked_cause}, which leaves too little to judge"
    if np.ptp(heart.bpm[heart.usable]) < 1:
        return "its heart rate never changes, as with a pacemaker or a test signal"
    return ""


def step_problem(step_s: float) -> str:
    measured = f"only every {step_s / 60:.0f} min" if np.isfinite(step_s) else "only once"
    return (
        f"its heart rate was measured {measured}, and sleep stages need a value at least every 2 minutes; "
        "record the night as a workout, or with a chest strap"
    )


def is_noise(heart: EpochHeart) -> bool:
    """A real heart rate drifts, so that each value resembles those of the minutes before."""
    epochs_per_measurement = max(1, round(heart.step_s / EPOCH_S))
    bpm = heart.bpm[heart.usable][::epochs_per_measurement]
    # Ranks keep a few wild epochs from hiding the drift of the rest.
    centred = np.searchsorted(np.sort(bpm), bpm).astype(float)
    centred -= centred.mean()
    # Epochs lie on lines between a coarse watch's samples, which makes even noise resemble its neighbour.
    lags = _NOISE_LAGS[1:] if heart.signal >= Signal.ONE_MINUTE else _NOISE_LAGS
    likeness = max(centred[lag:] @ centred[:-lag] for lag in lags)
    by_chance = 3 / np.sqrt(bpm.size)
    # The coarsest watches give so few values that a true drift is often within the reach of chance.
    if heart.signal == Signal.FIVE_MINUTES:
        by_chance = 0
    return bool(likeness <= max(_MIN_AUTOCORRELATION, by_chance) * (centred @ centred))


def masked_part(heart: EpochHeart) -> str:
    """How much is masked and why, or "" if that is too little to matter."""
    minutes = heart.masked.sum() * EPOCH_MIN
    if not minutes or (heart.masked.mean() < _DOUBTFUL_SHARE and minutes < _DOUBTFUL_MIN):
        return ""
    return f"{minutes:.0f} min ({heart.masked.mean():.0%}) have {heart.masked_cause}"


def masking_doubts(heart: EpochHeart) -> list[str]:
    masked = masked_part(heart)
    return [f"{masked}, which the results leave out"] if masked else []


def age_doubts(night: Values) -> list[str]:
    if attribute(night, "age") < ADULT_AGE:
        return [f"the person is under {ADULT_AGE}, and the models have not been tried on children"]
    return []
