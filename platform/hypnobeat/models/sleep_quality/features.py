"""From a recording to the architecture of its time in bed, or to the reason why it cannot be judged."""

from collections.abc import Sequence

import numpy as np

from hypnobeat.beats.pulse import epoch_pulse, has_beats
from hypnobeat.models.base import Model
from hypnobeat.models.sleep_quality.settings import QualitySettings
from hypnobeat.schema import EPOCH_S, Flag, Values
from hypnobeat.sleep.architecture import sleep_architecture
from hypnobeat.sleep.stretches import time_in_bed

_LONGEST_NIGHT_H = 16
# SVM-RFE chooses among these measures of the predicted hypnogram (Li 2023, section 3.2.2).
CANDIDATES = (
    *("sleep_efficiency", "sleep_latency", "rem_latency", "total_sleep_time"),
    *("wake_time", "nrem_time", "light_time", "deep_time", "rem_time", "light_share", "deep_share", "rem_share"),
    *("awakenings", "long_awakenings", "transition_intensity", "early_waking"),
)


def architecture_in_bed(
    stager: Model, settings: QualitySettings, night: Values, features: Sequence[Values]
) -> dict[str, float] | str:
    """The measures of the predicted hypnogram, or why the night is left out. `features` are of the whole recording."""
    in_bed = time_in_bed(night)
    hours = in_bed["n_epochs"] * EPOCH_S / 3600
    if hours == 0:
        return "its bed and rise times enclose none of the recording"
    if hours < settings.min_hours:
        return f"it has {60 * hours:.0f} min in bed, under {settings.min_hours:g} h"
    if hours > _LONGEST_NIGHT_H:
        return f"{hours:.0f} h are too long for one night; give its bed_time and rise_time"
    usable = _half_covered(in_bed)
    if problem := _too_much_noise(usable, settings.max_noise):
        return problem
    # The stager judges each epoch against its night, so the day must be gone before features are computed.
    staged = stager.predict(night, features) if in_bed is night else stager.predict_night(in_bed)
    if staged.summary.get("not_judged"):
        return str(staged.summary["not_judged"])
    if problem := _too_much_noise(usable & (staged.labels >= 0), settings.max_noise):
        return problem
    labels = staged.labels if staged.period is None else np.where(staged.period > 0, staged.labels, -1)
    return sleep_architecture(labels)


def _too_much_noise(usable: np.ndarray, limit: float) -> str | None:
    """The reason to leave the night out, if too few of its epochs are usable."""
    noise = 1 - usable.mean()
    if usable.any() and noise <= limit:
        return None
    return f"{noise:.0%} of its time in bed is noise or missing, and the limit is {limit:.0%}"


def _half_covered(night: Values) -> np.ndarray:
    """Marks the epochs that accepted intervals, or else heart rates, cover at least half of."""
    if not has_beats(night):
        return epoch_pulse(night)[1] >= 0.5
    accepted = night["rr_flag"] == Flag.ACCEPTED
    epochs = night["n_epochs"]
    epoch = (night["beat_time"][accepted] // EPOCH_S).astype(np.int64)
    covered_ms = np.bincount(epoch, weights=night["rr"][accepted], minlength=epochs)[:epochs]
    return covered_ms >= 1000 * EPOCH_S / 2
