"""Running `transitions`."""

from hypnobeat.errors import MissingLabelsError
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Result
from hypnobeat.studies.base import has_bed_times, is_staged
from hypnobeat.studies.transitions import bed_times, report, segments
from hypnobeat.studies.transitions.settings import TransitionsSettings, segment_set


def run(data: CohortData, settings: TransitionsSettings) -> Result:
    nights = data.nights
    frame = data.frame(segment_set(settings))
    frame["subject"] = nights["subject"].to_numpy()[frame["night"]]
    measured = frame.loc[frame["sampen"].notna(), "night"].unique()
    excluded = dict.fromkeys(nights.index.difference(measured), "no segment has enough plausible beats")
    excluded |= dict.fromkeys(nights.index[nights["record"].isin(settings.leave_out)], "the setting leave_out names it")
    used = ~nights.index.isin(excluded)
    if not used.any():
        raise MissingLabelsError(
            f"transitions needs a night with {settings.segmenting.beats} plausible beats that leave_out does not name."
        )

    parts = []
    staged = is_staged(nights) & used
    if staged.any():
        parts.append(segments.analyse(frame[frame["night"].map(staged)], nights, settings.seed))
        parts.append(report.analyse(data.select(staged), settings))
    timed = has_bed_times(nights) & used
    if timed.any():
        parts.append(bed_times.analyse(frame[frame["night"].map(timed)], nights[timed], settings.seed))
    notes = [] if staged.any() else ["Comparing wakings with changes within sleep needs scored sleep stages."]
    return Result(
        summary="\n\n".join([*(part.summary for part in parts), *notes]),
        metrics={name: value for part in parts for name, value in part.metrics.items()},
        exhibits=[exhibit for part in parts for exhibit in part.exhibits],
        excluded=excluded,
    )
