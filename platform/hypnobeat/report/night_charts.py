"""The charts on one recording's page."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hypnobeat.beats.pulse import epoch_pulse
from hypnobeat.report import strips
from hypnobeat.report.analysis import Analysis
from hypnobeat.report.wording import clock_text
from hypnobeat.schema import DAY_S, EPOCH_S, DeviceStage
from hypnobeat.sleep.apnea import minute_labels
from hypnobeat.sleep.stages import CLASS_NAMES, stage_classes
from hypnobeat.sleep.stretches import attribute

_TICK_STEPS_S = (60, 300, 900, 1800, 3600, 7200, 14_400, 43_200, 86_400, 604_800)
_MOST_TICKS = 7


def overview_chart(analysis: Analysis) -> dict[str, Any]:
    drawn = [strips.curve("Heart rate (1/min)", analysis.heart.bpm)]
    if (analysis.stages.labels > 0).any():
        drawn.insert(0, strips.hypnogram("Predicted stages", analysis.stages.labels))
    return _chart(analysis, slice(0, analysis.night["n_epochs"]), drawn)


def period_chart(analysis: Analysis, epochs: slice) -> dict[str, Any]:
    return _chart(analysis, epochs, list(_strips(analysis, epochs)))


def minutes_of(epochs: slice) -> slice:
    return slice(epochs.start // 2, math.ceil(epochs.stop / 2))


def _strips(analysis: Analysis, epochs: slice) -> Iterator[strips.Strip]:
    night = analysis.night
    labels = analysis.stages.labels[epochs]
    heart = analysis.heart[epochs]
    if (labels >= 0).any():
        yield strips.hypnogram("Predicted stages", labels)
        probabilities = analysis.stages.probabilities[epochs]
        chosen = {name: np.where(labels == n, probabilities[:, n], np.nan) for n, name in enumerate(CLASS_NAMES[4])}
        yield strips.shares("Confidence: the probability of the stage shown", chosen)
    if (night["stage"][epochs] >= 0).any():
        yield strips.hypnogram("Scored stages", stage_classes(night["stage"][epochs], 4))
    if night["device_stage"] is not None and night["device_stage"][epochs].max() >= 0:
        yield _device_hypnogram(night["device_stage"][epochs])
    yield strips.curve("Heart rate (1/min)", heart.bpm)
    apnea = analysis.apnea.probabilities[minutes_of(epochs), 1]
    if np.isfinite(apnea).any():
        called = {"faint": np.where(apnea > 0.5, np.nan, apnea), "alert": np.where(apnea > 0.5, apnea, np.nan)}
        yield strips.shares("Probability of apnea in each minute", called)
    if night["n_apnea_scored"] or night["n_events"] >= 0:
        scored = minute_labels(night)[minutes_of(epochs)]
        yield strips.shares("Scored apnea", {"alert": np.where(scored == 1, 1, np.nan)})
    coverage = epoch_pulse(night).coverage[epochs]
    covered = {"faint": np.where(heart.masked, np.nan, coverage), "alert": np.where(heart.masked, 1, np.nan)}
    title = "Usable signal, with what was left out in red" if heart.masked.any() else "Usable signal"
    yield strips.shares(title, covered)


def _device_hypnogram(stages: np.ndarray) -> strips.Strip:
    title = "The device's own stages, which are no scoring"
    is_unspecified = stages == DeviceStage.ASLEEP
    if is_unspecified.any():
        title += "; sleep of no stated kind is drawn as light"
    return strips.hypnogram(title, np.where(is_unspecified, DeviceStage.LIGHT, stages))


def _chart(analysis: Analysis, epochs: slice, drawn: Sequence[strips.Strip]) -> dict[str, Any]:
    """Ticks are at whole hours of the clock, where the recording has one."""
    clock = attribute(analysis.night, "start_clock")
    origin = 0 if math.isnan(clock) else clock
    first = epochs.start * EPOCH_S + origin
    last = epochs.stop * EPOCH_S + origin
    step = next(step for step in _TICK_STEPS_S if (last - first) / step <= _MOST_TICKS)
    ticks = []
    for at in range(math.ceil(first / step) * step, math.floor(last), step):
        if math.isnan(clock):
            label = f"{at / 3600:.3g} h"
        elif step >= DAY_S:
            label = f"day {1 + at // DAY_S:.0f}"
        else:
            label = clock_text(analysis.time_of_day(at - clock))
        ticks.append((100 * (at - first) / (last - first), label))
    return {"strips": drawn, "ticks": ticks}
