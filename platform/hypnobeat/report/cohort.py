"""The report's account of who is in the cohort and how good its data are."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hypnobeat.plotting import BLUE, panels
from hypnobeat.report.findings import doubts, quartiles
from hypnobeat.schema import Flag, Stage

ATTRIBUTES = {"age": "Age (years)", "bmi": "BMI (kg/m²)", "weight": "Weight (kg)", "ahi": "AHI (1/h)", "psqi": "PSQI"}
_POOR_COVERAGE_PERCENT = 80
_REASONS = {
    Flag.ACCEPTED: "Accepted",
    Flag.UNUSABLE_SIGNAL: "Rejected: the ECG is flat, clipped or noisy",
    Flag.MARKED_ABNORMAL: "Rejected: the source marks a beat as ectopic or artifact",
    Flag.OUT_OF_RANGE: "Rejected: too short or too long for a heartbeat",
    Flag.SPIKE: "Rejected: a spike against its neighbours",
    Flag.OUTLIER: "Rejected: far from the moving mean",
    Flag.MISPLACED_BEAT: "Corrected: an ectopic or misplaced beat",
    Flag.MISSED_BEAT: "Corrected: a missed beat",
    Flag.EXTRA_BEAT: "Corrected: an extra beat",
    Flag.ECTOPIC: "Rejected: it ends at an ectopic beat",
    Flag.AFTER_ECTOPIC: "Rejected: it follows an ectopic beat",
}


def headline(nights: pd.DataFrame) -> dict[str, str]:
    return {
        "nights": f"{len(nights):,}",
        "subjects": f"{nights['subject'].nunique():,}",
        "hours": f"{nights['duration'].sum() / 3600:,.0f}",
        "beats": f"{nights['n_beats'].astype('int64').sum():,}",
        "scored epochs": f"{nights['n_staged'].sum():,}",
    }


def attribute_table(nights: pd.DataFrame) -> pd.DataFrame:
    columns = {"Recording (h)": nights["duration"] / 3600} | {label: nights[name] for name, label in ATTRIBUTES.items()}
    return pd.DataFrame(
        {
            "": label,
            "Nights known": values.count(),
            "Median": values.median(),
            "Minimum": values.min(),
            "Maximum": values.max(),
        }
        for label, values in columns.items()
        if values.notna().any()
    )


def people_text(nights: pd.DataFrame) -> str:
    by_subject = nights.groupby("subject")
    counts = by_subject["sex"].first().replace("", "of unknown sex").value_counts()
    sentences = [", ".join(f"{count:,} {sex}" for sex, count in counts.items())]
    for name, label in {"age": "Age", "bmi": "BMI"}.items():
        values = by_subject[name].mean()
        if values.count():
            sentences.append(f"{label} {quartiles(values)}")
    return ". ".join(sentences) + "."


def quality_text(nights: pd.DataFrame, lost: int) -> str:
    covered = 100 * nights["night_coverage"]
    poor = (covered < _POOR_COVERAGE_PERCENT).sum()
    text = f"Usable data cover {quartiles(covered)} % of a recording"
    if poor:
        text += f", and under {_POOR_COVERAGE_PERCENT} % in {poor:,} of them"
    text += "."
    if lost:
        text += f" Records that failed or are missing: {lost:,}."
    return text


def interval_table(counts: np.ndarray) -> pd.DataFrame:
    measured = max(1, sum(counts[flag] for flag in _REASONS))
    return pd.DataFrame(
        {"RR intervals": reason, "Number": counts[flag], "Share (%)": f"{100 * counts[flag] / measured:.2f}"}
        for flag, reason in _REASONS.items()
        if counts[flag]
    )


def stage_table(counts: np.ndarray) -> pd.DataFrame:
    names = [stage.name if stage >= 0 else "Unscored" for stage in Stage]
    return pd.DataFrame(
        [["Epochs", *counts], ["Share (%)", *(f"{share:.1f}" for share in 100 * counts / counts.sum())]],
        columns=["", *names],
    )


def quality_figure(nights: pd.DataFrame) -> Figure:
    measures = {
        "Covered by accepted intervals (%)": 100 * nights["night_coverage"],
        "Intervals rejected (%)": 100 * nights["rejected_share"],
        "ECG quality (0 to 1)": nights["night_quality"],
    }
    measures = {label: values.dropna() for label, values in measures.items() if values.notna().any()}
    figure, axes = panels(1, len(measures), height=2.2)
    for panel, (label, values) in zip(axes, measures.items(), strict=True):
        panel.hist(values, bins=20, color=BLUE, edgecolor="white")
        panel.set(xlabel=label, ylabel="Nights")
        panel.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return figure


def night_table(nights: pd.DataFrame) -> pd.DataFrame:
    def shown(name: str, form: str = ".0f", factor: float = 1) -> pd.Series:
        values = factor * nights.get(name, pd.Series(np.nan, nights.index))
        return values.map(f"{{:{form}}}".format, na_action="ignore")

    notes = np.where(nights["record"].isin(doubts(nights)), "in doubt", "")
    ahi_range = shown("estimated_ahi_low").astype("string") + " to " + shown("estimated_ahi_high").astype("string")
    has_named_subjects = (nights["subject"] != nights["record"]).any()
    table = pd.DataFrame(
        {
            "Record": nights["record"],
            "Subject": nights["subject"] if has_named_subjects else None,
            "Sex": nights["sex"],
            "Age": shown("age"),
            "Hours": shown("duration", ".1f", 1 / 3600),
            "Covered (%)": shown("night_coverage", ".1f", 100),
            "Rejected (%)": shown("rejected_share", ".1f", 100),
            "Stages": nights["stages"],
            "Sleep (min)": shown("total_sleep_time"),
            "Deep (min)": shown("deep_time"),
            "REM (min)": shown("rem_time"),
            "AHI": shown("ahi", ".1f"),
            "Predicted AHI": shown("estimated_ahi"),
            "Its 80 % range": ahi_range.fillna(""),
            "HR (1/min)": shown("hr"),
            "RMSSD (ms)": shown("rmssd"),
            "Note": ("copy of " + nights["copy_of"]).where(nights["copy_of"] != "", notes),
        }
    )
    is_filled = table.notna() & (table != "")
    return table.loc[:, is_filled.any()]
