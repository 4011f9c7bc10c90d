"""The report's first screen: sleep, apnea and HRV by stage. Each subject counts once, by the mean of their nights."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hypnobeat.beats.heart_rate import Signal
from hypnobeat.console import nights_text
from hypnobeat.models.expectations import Expectations
from hypnobeat.models.staging.totals import expected_staging
from hypnobeat.plotting import BLUE, ORANGE, PURPLE, SKY, panels
from hypnobeat.report.nights import HRV
from hypnobeat.sleep.apnea import ADULT_AGE, CHILDREN_SEVERITY_BOUNDS, SEVERITIES, severity

_SLEEP = {
    "total_sleep_time": "Sleep (min)",
    "sleep_efficiency": "Efficiency (%)",
    "waso": "Wake after onset (min)",
    "deep_time": "Deep sleep (min)",
    "rem_time": "REM sleep (min)",
}
_DOUBTS = {"doubt": "sleep", "apnea_doubt": "apnea", "hrv_doubt": "HRV"}
STAGE_COLOURS = {"Wake": ORANGE, "Light": SKY, "Deep": BLUE, "REM": PURPLE}


def quartiles(values: pd.Series, form: str = ".0f") -> str:
    if not values.count():
        return "–"
    low, median, high = values.quantile([0.25, 0.5, 0.75])
    if values.count() <= 2:
        return f"{median:{form}}"
    return f"{median:{form}} ({low:{form}} to {high:{form}})"


def _undoubted_with_stages(nights: pd.DataFrame, source: str) -> pd.DataFrame:
    return nights[(nights["stages"] == source) & (nights["doubt"] == "")]


def sleep_of_people(nights: pd.DataFrame, source: str) -> pd.DataFrame:
    """A row for each subject, from the nights whose stages are `scored`, or from those whose are `predicted`."""
    return _undoubted_with_stages(nights, source).groupby("subject")[list(_SLEEP)].mean().rename(columns=_SLEEP)


def scored_ahi_of_people(nights: pd.DataFrame) -> pd.DataFrame:
    return nights[nights["ahi"].notna()].groupby("subject")[["ahi", "age"]].mean()


def estimated_ahi_of_people(nights: pd.DataFrame) -> pd.DataFrame:
    """From the nights that have no scored AHI."""
    is_estimated = nights["ahi"].isna() & nights["estimated_ahi"].notna() & (nights["apnea_doubt"] == "")
    return nights[is_estimated].groupby("subject")[["estimated_ahi", "estimated_ahi_low", "estimated_ahi_high"]].mean()


def sleep_table(nights: pd.DataFrame) -> dict[str, Any] | None:
    """Scored and estimated nights stay apart."""
    columns, notes = {}, []
    for source, heading in {"scored": "Scored", "predicted": "Estimated"}.items():
        of_source = _undoubted_with_stages(nights, source)
        if of_source.empty:
            continue
        people = sleep_of_people(of_source, source)
        unknown = "–" if source == "scored" else "a heart cannot tell"
        cells = [quartiles(people[name]) if people[name].count() else unknown for name in people]
        columns[f"{heading}, {nights_text(len(of_source))}"] = cells
        if source == "predicted":
            notes = ["Estimates are drawn towards the usual night, so they vary less than scored values do."]
            notes += [expected_staging(Signal(signal)) for signal in sorted(set(of_source["signal"]))]
    return _table(_SLEEP.values(), columns, notes)


def apnea_table(nights: pd.DataFrame) -> dict[str, Any] | None:
    """An estimate has a class only if its whole range lies in one. Children's scored AHI has bounds of its own."""
    columns, notes = {}, []
    scored = scored_ahi_of_people(nights)
    if len(scored):
        columns["Scored"] = [quartiles(scored["ahi"]), *_class_counts(severity(scored["ahi"], scored["age"]))]
    if (scored["age"] < ADULT_AGE).any():
        notes.append("Children are classed by the bounds {}, {} and {}.".format(*CHILDREN_SEVERITY_BOUNDS))
    people = estimated_ahi_of_people(nights)
    if len(people):
        mildest, severest = severity(people["estimated_ahi_low"]), severity(people["estimated_ahi_high"])
        classes = np.where(mildest == severest, mildest, -1)
        columns["Estimated"] = [quartiles(people["estimated_ahi"]), *_class_counts(classes)]
        scores = Expectations.builtin().ahi
        notes.append(
            f"In cohorts that the built-in detector never saw, its estimate was off by {scores.error:.0f} an hour, "
            f"and one value for everyone by {scores.constant_error:.0f}."
        )
        if (classes < 0).any():
            notes.insert(0, "The class is unclear where the estimate's 80 % range spans several.")
    return _table(["AHI (1/h)", *map(str.capitalize, SEVERITIES), "Class unclear"], columns, notes)


def _table(row_titles: Iterable[str], columns: dict[str, list[str]], notes: list[str]) -> dict[str, Any] | None:
    if not columns:
        return None
    rows = [list(row) for row in zip(row_titles, *columns.values(), strict=True)]
    return {"headings": ["", *columns], "rows": rows, "notes": notes}


def _class_counts(classes: np.ndarray) -> list[str]:
    return [f"{np.count_nonzero(classes == code):,}" for code in (*range(len(SEVERITIES)), -1)]


def hrv_figure(by_stage: np.ndarray, subjects: pd.Series) -> Figure | None:
    """`by_stage` runs over nights, `HRV` and the 4 classes."""
    means = {
        title: pd.DataFrame(by_stage[:, row]).groupby(subjects.to_numpy()).mean()
        for row, title in enumerate(HRV.values())
        if np.isfinite(by_stage[:, row]).any()
    }
    if not means:
        return None
    figure, axes = panels(1, len(means), height=1.9)
    for panel, (title, people) in zip(axes, means.items(), strict=True):
        columns = [people[stage].dropna() for stage in people]
        labels = [f"{name}\n{len(column):,}" for name, column in zip(STAGE_COLOURS, columns, strict=True)]
        style: dict[str, Any] = {
            "showfliers": False,
            "patch_artist": True,
            "widths": 0.6,
            "medianprops": {"color": "black"},
        }
        boxes = panel.boxplot(columns, tick_labels=labels, **style)["boxes"]
        for box, colour in zip(boxes, STAGE_COLOURS.values(), strict=True):
            box.set(facecolor=colour, linewidth=0)
        panel.set_title(title)
    return figure


def doubts(nights: pd.DataFrame) -> dict[str, str]:
    """Each doubted night's doubts as one text, without repeats."""
    joined = {}
    for record, *texts in nights[["record", *_DOUBTS]].itertuples(index=False):
        parts = [part for part in "; ".join(texts).split("; ") if part]
        if parts:
            joined[record] = "; ".join(dict.fromkeys(parts))
    return joined


def left_out(nights: pd.DataFrame) -> str:
    """How many nights each summary leaves out for a doubt, or "" if none does."""
    # A scored AHI is used whatever the detector made of the night.
    nights = nights.assign(apnea_doubt=nights["apnea_doubt"].where(nights["ahi"].isna(), ""))
    counts = {summary: (nights[column] != "").sum() for column, summary in _DOUBTS.items()}
    return ", ".join(f"{nights_text(count)} from {summary}" for summary, count in counts.items() if count)


def lacking(nights: pd.DataFrame) -> list[str]:
    """How many nights add nothing to a summary, since they have no value for it."""
    has_beats = nights["n_beats"] > 0
    has_no_ahi = nights["ahi"].isna() & nights["estimated_ahi"].isna()
    counts = {
        "{} without scored or predicted stages.": (nights["stages"] == "").sum(),
        "{} of beats without a scored or estimated AHI.": (has_beats & has_no_ahi).sum(),
        "{} of heart rate alone, which gives no variability or apnea.": (~has_beats).sum(),
    }
    return _with_counts(counts)


def cautions(nights: pd.DataFrame) -> list[str]:
    """What the findings leave out or lack."""
    is_copy = nights["copy_of"] != ""
    counts = {
        "{} predicted by an earlier release, without today's checks: run predict again.": nights["is_unchecked"].sum(),
        "{} stored again under another name: counted once.": is_copy.sum(),
    }
    return [*_with_counts(counts), *lacking(nights[~is_copy])]


def _with_counts(counts: dict[str, int]) -> list[str]:
    """The texts whose count is not 0, each with its number of nights filled in."""
    return [text.format(nights_text(count)) for text, count in counts.items() if count]
