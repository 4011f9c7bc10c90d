"""The paper's section 2.1: SampEn around going to bed and rising, in recordings that span both."""

import numpy as np
import pandas as pd

from hypnobeat.evaluation.scores import bootstrap_mean, p_text
from hypnobeat.results.result import Exhibit, Result
from hypnobeat.studies.transitions import figures, validation

_EVENTS = {"onset": ("bed_time", "Going to bed"), "offset": ("rise_time", "Rising")}
_COMPARED_MIN = 30
_BIN_EDGES_MIN = np.arange(-60, 61, 10)


def analyse(segments: pd.DataFrame, nights: pd.DataFrame, seed: int) -> Result:
    """`nights` are those with bed times."""
    metrics: dict[str, float] = {}
    rows, traces, findings = [], {}, []
    middle = (segments["start_s"] + segments["end_s"]) / 2
    near_either = pd.Series(False, segments.index)
    for event, (attribute, title) in _EVENTS.items():
        minutes = (middle - segments["night"].map(nights[attribute])) / 60
        before = _mean_sampen(segments[minutes.between(-_COMPARED_MIN, 0, inclusive="left")])
        after = _mean_sampen(segments[minutes.between(0, _COMPARED_MIN, inclusive="left")])
        drops = (before - after).dropna()
        subjects = nights["subject"].loc[drops.index]
        drop = bootstrap_mean(drops, subjects, seed)
        p = validation.subjects_p(drops, subjects)
        metrics |= drop.metrics(f"{event}_drop") | {f"{event}_drop_p": p}
        rows.append(
            {
                "Event": title,
                "Nights": len(drops),
                "Before": before[drops.index].mean(),
                "After": after[drops.index].mean(),
                "Drop": drop.text(),
                "p over subjects": p_text(p),
                "Published": "a gradual rise" if event == "onset" else "a sudden drop, after a lag",
            }
        )
        if len(drops):
            findings.append(f"{drop.text()} on {title.lower()} ({len(drops)} of {len(nights)} nights)")
        traces[title] = _trace(segments, minutes)
        near_either |= minutes.abs() < _BIN_EDGES_MIN[-1]

    # The figure's night is chosen by its coverage alone, so that the choice cannot favour the result.
    example = segments["sampen"].where(near_either).groupby(segments["night"]).count().idxmax()
    exhibits = [
        Exhibit(
            "bed_times",
            "SampEn around going to bed and rising",
            pd.DataFrame(rows),
            f"The {_COMPARED_MIN} min before and after the reported time, and earlier minus later with a 95 % "
            "bootstrap interval over subjects. The paper shows two subjects and gives no values.",
        ),
        Exhibit(
            "trace",
            "The trace around going to bed and rising",
            figures.traces(traces),
            "Mean and standard error of the subjects' means.",
        ),
        Exhibit(
            "one_night",
            "One night, segment by segment",
            figures.one_night(segments[segments["night"] == example], nights.loc[example]),
            "The night with the most segments near both times. The time in bed is shaded.",
        ),
    ]
    summary = (
        f"SampEn in the {_COMPARED_MIN} min before the reported time, less that in the {_COMPARED_MIN} min after, is "
        f"{' and '.join(findings)}. The paper describes a rise at the onset of sleep and a drop at its end."
        if findings
        else "No recording has enough beats on both sides of going to bed or of rising."
    )
    return Result(summary, metrics, exhibits)


def _mean_sampen(segments: pd.DataFrame) -> pd.Series:
    return segments.groupby("night")["sampen"].mean()


def _trace(segments: pd.DataFrame, minutes: pd.Series) -> pd.DataFrame:
    centres = (_BIN_EDGES_MIN[:-1] + _BIN_EDGES_MIN[1:]) / 2
    bins = pd.cut(minutes, _BIN_EDGES_MIN, right=False, labels=centres).astype(float)
    means = segments["sampen"].groupby([bins, segments["subject"]]).mean()
    return means.groupby(level=0).agg(["mean", "sem"]).reindex(centres)
