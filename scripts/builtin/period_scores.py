"""Scores the search for sleep periods on people whom its detector never saw."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from builtin.bed_detector import DAYS, FOLDS, IN_BED, UP, Examples, Labelled, fit

from hypnobeat.schema import EPOCH_MIN, EPOCH_S
from hypnobeat.sleep.bed_inputs import LEVEL
from hypnobeat.sleep.search import BedDetector, sleep_spans
from hypnobeat.sleep.stretches import HOUR_EPOCHS

_WAKING_STRETCH = 7 * HOUR_EPOCHS
_EVENING = round(3.5 * HOUR_EPOCHS)
_SHORT_SLEEP = 3 * HOUR_EPOCHS


def held_out_detectors(folds: Sequence[Examples]) -> list[BedDetector]:
    """The detector at position `person % FOLDS` has not seen that person."""
    return [fit([*folds[:fold], *folds[fold + 1 :]]) for fold in range(FOLDS)]


def found_epochs(detector: BedDetector, series: np.ndarray) -> np.ndarray:
    found = np.zeros(len(series), bool)
    for span in sleep_spans(detector.log_odds(series)):
        found[span] = True
    return found


def trials(people: Sequence[Labelled], detectors: Sequence[BedDetector]) -> pd.DataFrame:
    """A row for each recording that is cut from these people's, with the `kind` of trial and what was found."""
    rows = []
    for own in people:
        trials_of = _of_a_day if own.record.cohort in DAYS else _of_a_night
        who = {"cohort": own.record.cohort, "record": own.record.name, "person": own.record.person}
        rows += [who | row for row in trials_of(own, detectors[own.record.person % FOLDS], own.series)]
    return pd.DataFrame(rows)


def _of_a_night(own: Labelled, detector: BedDetector, series: np.ndarray) -> Iterator[dict]:
    found = found_epochs(detector, series)
    stage = own.record.night["stage"]
    usable = np.isfinite(series[:, LEVEL])
    asleep = (stage > 0) & usable
    yield {"kind": "night", "found": found.any(), "asleep": asleep.sum(), "lost": (asleep & ~found).sum()}


def _of_a_day(own: Labelled, detector: BedDetector, series: np.ndarray) -> Iterator[dict]:
    for first in range(0, len(series) - _WAKING_STRETCH, HOUR_EPOCHS):
        stretch = slice(first, first + _WAKING_STRETCH)
        if (own.labels[stretch] == UP).all():
            yield {"kind": "waking", "minutes": found_epochs(detector, series[stretch]).sum() * EPOCH_MIN}
    yield from _of_two_sleeps(own, detector, series)
    night = own.record.night
    if not night.get("bed_time", np.nan) < night.get("rise_time", np.nan):
        return
    bed, rise = (round(night[name] / EPOCH_S) for name in ("bed_time", "rise_time"))
    with_evening = found_epochs(detector, series[bed - _EVENING : rise]).sum()
    alone = found_epochs(detector, series[bed:rise]).sum()
    yield {"kind": "evening", "minutes": (with_evening - alone) * EPOCH_MIN}

    found = found_epochs(detector, series)
    known = own.labels >= 0
    rate = np.exp(-series[:, LEVEL] / 100) * 60
    row = {"kind": "day", "right": (found == (own.labels == IN_BED))[known].mean()}
    row |= {"up": (own.labels[known] == UP).mean(), "bpm": np.nanmean(rate[bed:rise])}
    spans = [span for span in sleep_spans(detector.log_odds(series)) if span.start < rise and span.stop > bed]
    if spans:
        row["found_bpm"] = np.nanmean(rate[spans[0].start : spans[-1].stop])
        row |= {"start_error": (spans[0].start - bed) * EPOCH_MIN, "end_error": (spans[-1].stop - rise) * EPOCH_MIN}
    yield row


def _of_two_sleeps(own: Labelled, detector: BedDetector, series: np.ndarray) -> Iterator[dict]:
    """No day that we have holds two sleeps, so the start and the end of its night are put between its waking hours."""
    up, in_bed = series[own.labels == UP], series[own.labels == IN_BED]
    if len(up) < 8 * HOUR_EPOCHS or len(in_bed) < 0.9 * _SHORT_SLEEP:
        return
    before, between, after = np.split(up[: 8 * HOUR_EPOCHS], [2 * HOUR_EPOCHS, 6 * HOUR_EPOCHS])
    parts = [before, in_bed[:_SHORT_SLEEP], between, in_bed[-_SHORT_SLEEP:], after]
    found = np.split(found_epochs(detector, np.concatenate(parts)), np.cumsum([len(part) for part in parts[:-1]]))
    _, first, joined, second, _ = (part.mean() > 0.5 for part in found)
    yield {"kind": "two sleeps", "found": first and second and not joined}


def summary(tried: pd.DataFrame) -> dict[str, float]:
    nights, waking, evenings, days = (tried[tried["kind"] == kind] for kind in ("night", "waking", "evening", "day"))
    two_sleeps = tried[tried["kind"] == "two sleeps"]
    others_bpm = (days["bpm"].sum() - days["bpm"]) / (len(days) - 1)
    return {
        "nights": len(nights),
        "nights_found": nights["found"].mean(),
        "sleep_lost": nights["lost"].sum() / nights["asleep"].sum(),
        "waking_stretches": len(waking),
        "waking_with_an_hour": (waking["minutes"] > 60).mean(),
        "waking_in_a_period": waking["minutes"].mean() / (_WAKING_STRETCH * EPOCH_MIN),
        "evening_adds_min": evenings["minutes"].median(),
        "two_sleeps": len(two_sleeps),
        "both_sleeps_found": two_sleeps["found"].mean(),
        "days": len(days),
        "days_with_their_night": days["found_bpm"].notna().mean(),
        "day_accuracy": days["right"].mean(),
        "day_accuracy_of_constant": days["up"].mean(),
        "end_error_min": np.nanquantile(days[["start_error", "end_error"]].abs(), 0.8),
        "heart_rate_error": (days["found_bpm"] - days["bpm"]).abs().mean(),
        "heart_rate_error_of_constant": (others_bpm - days["bpm"]).abs().mean(),
    }


def in_words(scores: Mapping[str, float]) -> dict[str, str]:
    """A `summary` as the cells of a table."""
    return {
        "Lab nights in which sleep is found": f"{scores['nights_found']:.1%} of {scores['nights']}",
        "Scored sleep that is left outside": f"{scores['sleep_lost']:.1%}",
        "Waking stretches of 7 h with over an hour in a period": (
            f"{scores['waking_with_an_hour']:.1%} of {scores['waking_stretches']}"
        ),
        "Their time in a period": f"{scores['waking_in_a_period']:.1%}",
        "Minutes that an evening of 3.5 h adds (median)": f"{scores['evening_adds_min']:.0f}",
        "Spliced days in which both of two sleeps of 3 h are found": (
            f"{scores['both_sleeps_found']:.0%} of {scores['two_sleeps']}"
        ),
        "Whole days rightly called in or out of bed": (
            f"{scores['day_accuracy']:.0%} [{scores['day_accuracy_of_constant']:.0%}]"
        ),
        "Minutes within which 80 % of bounds lie": f"{scores['end_error_min']:.0f}",
        "Error of the night's heart rate (1/min)": (
            f"{scores['heart_rate_error']:.1f} [{scores['heart_rate_error_of_constant']:.1f}]"
        ),
    }
