"""The stages and respiratory events in a list of notes of every kind."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import Account
from hypnobeat.readers.formats.labels import SAYS_STAGE, event_named, is_irrelevant, is_like_apnea, stage_of
from hypnobeat.readers.scoring import Legend, Marks, Span
from hypnobeat.schema import EPOCH_S, Scored

Note = tuple[float, float, str]
"""An onset, a duration or 0, and a text."""

EXPLAIN_STAGES = "Use W, N1, N2, N3 or R, or explain it in a stage_codes.csv with the columns code and stage"
_MOST_NAMED = 8


def from_annotations(path: Path, notes: Iterable[Note], legend: Legend, account: Account) -> Marks:
    """Without a respiratory event, events count as not scored."""
    stages: list[Span] = []
    events: list[Span] = []
    others: dict[str, list[Note]] = defaultdict(list)
    for onset, duration, text in notes:
        stage, says_stage = stage_of(text, legend), SAYS_STAGE.match(text)
        if stage is None and says_stage and not is_irrelevant(text):
            raise InputError(path, f"it has the unknown stage '{text[:40]}' at {onset:g} s", EXPLAIN_STAGES)
        # A marker such as "Movement" or "Artifact" is not a stage unless it says so or fills whole epochs.
        is_marker = stage in (Scored.MOVEMENT, Scored.UNSCORED) and (not duration or duration % EPOCH_S)
        if stage is not None and (says_stage or not is_marker):
            stages.append((onset, duration, stage))
        elif (kind := event_named(text)) is not None:
            events.append((onset, duration, kind))
        elif is_like_apnea(text) and duration:
            remedy = "Use obstructive_apnea, central_apnea, mixed_apnea or hypopnea"
            raise InputError(path, f"it has '{text[:40]}' at {onset:g} s, which is an unknown kind of event", remedy)
        elif text and stage is None:
            others[text].append((onset, duration, text))
    unknown = [text for text in others if not is_irrelevant(text)]
    for text in unknown:
        if _could_be_a_stage(others[text], stages):
            cause = (
                f"it has the unknown label '{text[:40]}' at {others[text][0][0]:g} s, which lies where a stage would"
            )
            raise InputError(path, cause, EXPLAIN_STAGES)
    named = ", ".join(f"'{text[:30]}'" for text in unknown[:_MOST_NAMED]) + " and more" * (len(unknown) > _MOST_NAMED)
    warnings = [*account.warnings, *[f"these labels were passed over: {named}"] * bool(unknown)]
    account = replace(account, passed_over=[*account.passed_over, *others], warnings=warnings)
    # Programs mark a stretch as an artifact over its stages, which stay.
    stages.sort(key=lambda span: span[2] not in (Scored.MOVEMENT, Scored.UNSCORED))
    return Marks(path, stages, events or None, account=account)


def _could_be_a_stage(notes: Sequence[Note], stages: Sequence[Span]) -> bool:
    """Whether they fill whole epochs that have no stage, or among changes of stage all fall between two epochs."""
    onset, duration = np.array([note[:2] for note in notes]).T
    if not stages:
        return len(notes) >= 5 and bool((duration > 0).all() and (duration % EPOCH_S == 0).all())
    begin, length, _ = np.array(sorted(stages)).T
    before = (np.searchsorted(begin, onset + 1, side="right") - 1).clip(0)
    if not length.any():
        on_the_grid = np.abs((onset - begin[0] + 1) % np.gcd.reduce(np.rint([*np.diff(begin), 60]).astype(int)) - 1)
        return bool(not duration.any() and (on_the_grid < 0.01).all() and not np.isin(onset, begin).any())
    is_staged = (onset + 1 >= begin[before]) & (onset + 1 < begin[before] + length[before])
    return bool(((duration >= 20) & (duration % 10 == 0) & ~is_staged).mean() > 0.5)
