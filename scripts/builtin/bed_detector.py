"""Fits the detectors of time in bed. docs/one-night.md has the protocol."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np
from builtin.nights import Record, as_signal
from sklearn.linear_model import LogisticRegression

from hypnobeat.beats.heart_rate import Signal
from hypnobeat.beats.pulse import epoch_pulse
from hypnobeat.schema import DAY_S, EPOCH_S
from hypnobeat.sleep.bed_inputs import LEVEL, ROW_EPOCHS, SIZES, bed_inputs, epoch_series
from hypnobeat.sleep.search import INPUT_LIMIT, WEIGHTS, BedDetector
from hypnobeat.sleep.stretches import HOUR_EPOCHS

DAYS = ("mmash", "nsrdb")
NIGHTS = ("apnea-ecg", "hugcdn", "sleep-accel", "slpdb", "ucddb")
FOLDS = 4
UP, IN_BED, UNKNOWN = 0, 1, -1

# People recall their bed times to about 10 minutes.
_RECALL_EPOCHS = 20
# Nobody noted bed times in nsrdb, so only these hours of the clock are taken for up and for in bed.
_UP_HOURS, _BED_HOURS = (9, 20.5), (1.5, 4.5)
_CUTS_OF_A_DAY, _CUTS_OF_A_NIGHT = 23, 3
_SHORTEST_CUT = HOUR_EPOCHS
# So few people call for a strong penalty. Networks with a hidden layer did worse than this regression.
_INVERSE_PENALTY = 0.001


@dataclass(frozen=True)
class Labelled:
    record: Record
    labels: np.ndarray
    series: np.ndarray


def labelled(records: Sequence[Record], signal: Signal) -> list[Labelled]:
    """The records that can give this signal."""
    able = []
    for record in records:
        night = as_signal(record.night, signal)
        if night is not None:
            able.append(Labelled(record, _labels(record), epoch_series(night, epoch_pulse(night).bpm)))
    return able


def _clock_hours(record: Record) -> np.ndarray:
    return (record.night["start_clock"] + np.arange(record.night["n_epochs"]) * EPOCH_S) % DAY_S / 3600


def _labels(record: Record) -> np.ndarray:
    night = record.night
    epoch = np.arange(night["n_epochs"])
    if record.cohort in NIGHTS:
        return np.full(epoch.size, IN_BED)
    labels = np.full(epoch.size, UNKNOWN)
    hours = _clock_hours(record)
    bed, rise = night.get("bed_time", np.nan) / EPOCH_S, night.get("rise_time", np.nan) / EPOCH_S
    if bed < rise:
        labels[(epoch < bed - _RECALL_EPOCHS) | (epoch > rise + _RECALL_EPOCHS)] = UP
        labels[(epoch > bed + _RECALL_EPOCHS) & (epoch < rise - _RECALL_EPOCHS)] = IN_BED
    else:
        labels[(hours > _UP_HOURS[0]) & (hours < _UP_HOURS[1])] = UP
        labels[(hours > _BED_HOURS[0]) & (hours < _BED_HOURS[1])] = IN_BED
    return labels


@dataclass(frozen=True)
class Examples:
    x: np.ndarray
    in_bed: np.ndarray


def _examples(own: Labelled, days: Sequence[Labelled], rng: np.random.Generator) -> Iterator[Examples]:
    for series, labels in _cuts(own, days, rng):
        usable = np.isfinite(series[:, LEVEL])
        if usable.sum() >= _SHORTEST_CUT:
            x = bed_inputs(_as_another_heart(series[usable], rng))
            truth = labels[usable][::ROW_EPOCHS]
            yield Examples(x[truth != UNKNOWN].astype(np.float32), truth[truth != UNKNOWN])


def _cuts(own: Labelled, days: Sequence[Labelled], rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Parts of a recording, so that neither its length nor what surrounds a stretch can be what decides."""
    is_day = own.record.cohort in DAYS
    epochs = own.labels.size
    yield own.series, own.labels
    if not is_day:
        yield _within_a_day(own.series, days[rng.integers(len(days))], rng)
    for _ in range(_CUTS_OF_A_DAY if is_day else _CUTS_OF_A_NIGHT):
        length = min(epochs, round(rng.uniform(1.5, 12) * HOUR_EPOCHS))
        first = rng.integers(epochs - length + 1)
        yield own.series[first : first + length], own.labels[first : first + length]


def _within_a_day(night: np.ndarray, day: Labelled, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A lab's night between somebody's waking hours, since no day that we have holds a patient's sleep."""
    up = day.series[day.labels == UP]

    def waking_hours() -> np.ndarray:
        first = rng.integers(len(up) // 2)
        length = rng.integers(5 * HOUR_EPOCHS)
        return up[first : first + length]

    before, after = waking_hours(), waking_hours()
    series = np.concatenate([before, night, after])
    labels = np.repeat([UP, IN_BED, UP], [len(before), len(night), len(after)])
    # The heart is faster by day than in bed, by about 5 to 35 %.
    shift = np.nanmedian(night[:, LEVEL]) - np.nanmedian(up[:, LEVEL]) - rng.uniform(5, 35)
    series[labels == UP, LEVEL] += shift
    return series, labels


def _as_another_heart(series: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Faster or slower, and livelier or stiffer. The days are of young, healthy people, and the nights are not."""
    changed = series.copy()
    usual = np.median(series[:, LEVEL])
    gain = np.exp(rng.normal(0, 0.2))
    changed[:, LEVEL] = usual + rng.normal(0, 8) + gain * (series[:, LEVEL] - usual)
    changed[:, SIZES] *= gain * np.exp(rng.normal(0, 0.15))
    return changed


def fold_examples(people: Sequence[Labelled]) -> list[Examples]:
    """The training examples from each fold of people."""
    rng = np.random.default_rng(0)
    folds = []
    learnt = [own for own in people if not own.record.is_official_test]
    for fold in range(FOLDS):
        members = [own for own in learnt if own.record.person % FOLDS == fold]
        days = [own for own in members if own.record.cohort in DAYS]
        folds.append(_joined([part for own in members for part in _examples(own, days, rng)]))
    return folds


def fit(parts: Sequence[Examples]) -> BedDetector:
    examples = _joined(parts)
    mean, sd = examples.x.mean(axis=0), examples.x.std(axis=0) + 1e-3
    scaled = np.clip((examples.x - mean) / sd, -INPUT_LIMIT, INPUT_LIMIT)
    regression = LogisticRegression(C=_INVERSE_PENALTY, max_iter=300).fit(scaled, examples.in_bed)
    # The odds become those of two equally likely states, whatever their shares among the examples.
    prior = np.log(examples.in_bed.mean() / (1 - examples.in_bed.mean()))
    return BedDetector(mean, sd, regression.coef_[0], regression.intercept_[0] - prior)


def save(detectors: Mapping[Signal, BedDetector]) -> None:
    arrays = {
        f"{signal.name}/{part}": np.float32(array)
        for signal, detector in detectors.items()
        for part, array in asdict(detector).items()
    }
    np.savez(WEIGHTS, **arrays)


def _joined(parts: Sequence[Examples]) -> Examples:
    return Examples(np.concatenate([part.x for part in parts]), np.concatenate([part.in_bed for part in parts]))
