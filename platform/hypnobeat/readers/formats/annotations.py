"""The stages and respiratory events in a list of notes of every kind."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.night import Account
from hypnobeat.readers.formats import labels
from hypnobeat.readers.scoring import Legend, Lights, Marks, Span, scored_events
from hypnobeat.schema import EPOCH_S, Scored

Note = tuple[float, float, str]
"""An onset, a duration or 0, and a text."""

EXPLAIN_STAGES = "Use W, N1, N2, N3 or R, or explain it in a stage_codes.csv with the columns code and stage"
_MOST_NAMED = 8
_MOVEMENT_OR_UNSCORED = (Scored.MOVEMENT, Scored.UNSCORED)
_SHORTEST_APNEA_S = 10
# An arousal counts as an event's own if it starts this soon after the event has ended.
_AROUSAL_WITHIN_S = 5
# A shorter note on the lights is a marker of their switching, and a longer one spans the dark.
_SHORTEST_DARK_S = 300


def from_annotations(
    path: Path,
    notes: Iterable[Note],
    legend: Legend,
    account: Account,
    covers_breathing: bool = False,
    staged: Sequence[Span] = (),
) -> Marks:
    """Sort notes into stages, respiratory events and lights.

    `covers_breathing` is as in `scored_events`. If the file lists its stages apart from its notes, they are given as
    `staged`, and stages among the notes are ignored.
    """
    notes = list(notes)
    stages, breathing, others = _sort_notes(path, notes, legend, skips_stages=bool(staged))
    unknown = [text for text in others if not labels.is_irrelevant(text)]
    for text in unknown:
        if not staged and _could_be_a_stage(others[text], stages):
            onset, _, _ = others[text][0]
            cause = f"it has the unknown label '{text[:40]}' at {onset:g} s, which lies where a stage would"
            raise InputError(path, cause, EXPLAIN_STAGES)
    events, doubts = _events(breathing)
    warnings = [*account.warnings, *doubts, *labels.light_sleep_warnings((text for _, _, text in notes), legend)]
    if unknown:
        named = ", ".join(f"'{text[:30]}'" for text in unknown[:_MOST_NAMED])
        if len(unknown) > _MOST_NAMED:
            named += " and more"
        warnings.append(f"these labels were passed over: {named}")
    account = replace(account, passed_over=[*account.passed_over, *others], warnings=warnings)
    # Programs may mark an artifact over a stretch that has stages. Later spans lie on top, so the stages go last.
    stages.sort(key=lambda span: span[2] not in _MOVEMENT_OR_UNSCORED)
    scored = scored_events(events, covers_breathing)
    return Marks(path, staged or stages, scored, lights=lights_among(notes), account=account)


def _sort_notes(
    path: Path, notes: Sequence[Note], legend: Legend, skips_stages: bool
) -> tuple[list[Span], list[Note], dict[str, list[Note]]]:
    """The stages, the notes on breathing, and the other notes by their text."""
    stages: list[Span] = []
    breathing: list[Note] = []
    others: dict[str, list[Note]] = defaultdict(list)
    for onset, duration, text in notes:
        stage = labels.stage_of(text, legend)
        says_stage = labels.SAYS_STAGE.match(text)
        if skips_stages and (stage is not None or says_stage):
            continue
        if stage is None and says_stage and not labels.is_irrelevant(text):
            raise InputError(path, f"it has the unknown stage '{text[:40]}' at {onset:g} s", EXPLAIN_STAGES)
        # A marker such as "Movement" or "Artifact" is not a stage unless it says so or fills whole epochs.
        is_marker = stage in _MOVEMENT_OR_UNSCORED and (not duration or duration % EPOCH_S)
        if stage is not None and (says_stage or not is_marker):
            stages.append((onset, duration, stage))
        elif labels.event_named(text) is not None:
            breathing.append((onset, duration, text))
        elif labels.is_like_apnea(text) and duration:
            remedy = "Use obstructive_apnea, central_apnea, mixed_apnea or hypopnea, or remove it if it is none"
            raise InputError(path, f"it has '{text[:40]}' at {onset:g} s, which is an unknown kind of event", remedy)
        elif text and stage is None:
            others[text].append((onset, duration, text))
    return stages, breathing, others


def lights_among(notes: Iterable[Note]) -> Lights:
    """The first time that the lights go off, and the last that they come on, unless they go off again."""
    offs, ons = [], []
    for onset, duration, text in notes:
        if labels.is_lights_off(text):
            offs.append(onset)
            if duration >= _SHORTEST_DARK_S:
                ons.append(onset + duration)
        elif labels.is_lights_on(text):
            ons.append(onset)
    last_off = max(offs, default=0.0)
    return Lights(min(offs, default=None), max((on for on in ons if on > last_off), default=None))


def _events(notes: Sequence[Note]) -> tuple[list[Span], list[str]]:
    """The respiratory events, and a warning for each label that was taken for an arousal instead."""
    clear: list[Note] = []
    doubtful: dict[str, list[Note]] = defaultdict(list)
    for onset, duration, text in notes:
        if labels.may_be_an_arousal(text):
            doubtful[text].append((onset, duration, text))
        else:
            clear.append((onset, duration, text))
    arousals = [text for text in doubtful if _are_arousals(doubtful[text], clear)]
    events: list[Span] = []
    for onset, duration, text in notes:
        kind = labels.event_named(text)
        if kind is not None and text not in arousals:
            events.append((onset, duration, kind))
    advice = "was taken for an arousal; if it is a respiratory event, write mixed_apnea, hypopnea or the like"
    return events, [f"'{text[:30]}' {advice}" for text in arousals]


def _are_arousals(doubtful: Sequence[Note], clear: Sequence[Note]) -> bool:
    """Whether the `doubtful` notes, which share one label, are arousals. `clear` are the sure respiratory events."""
    onset, duration = np.array([note[:2] for note in doubtful]).T
    _, _, label = doubtful[0]
    if not labels.is_like_apnea(label):
        # MA is an apnea only among the other apneas' initials, and if it lasts as long as one.
        has_initials = any(len(text) <= 3 for _, _, text in clear)
        return not has_initials or 0 < np.median(duration) < _SHORTEST_APNEA_S
    # "Hypopnea Arousal" is the arousal if it mostly comes with an event that has a note of its own.
    follows = [any(begin <= at <= begin + length + _AROUSAL_WITHIN_S for begin, length, _ in clear) for at in onset]
    return bool(np.mean(follows) > 0.5)


def _could_be_a_stage(notes: Sequence[Note], stages: Sequence[Span]) -> bool:
    """Whether the notes of one unknown label lie as stages would, so that skipping them would spoil the hypnogram."""
    onset, duration = np.array([note[:2] for note in notes]).T
    if not stages:
        return len(notes) >= 5 and bool((duration > 0).all() and (duration % EPOCH_S == 0).all())
    begin, length, _ = np.array(sorted(stages)).T
    if not length.any():
        # The stages are noted where they change, so another change would lie on their grid, where none is noted yet.
        grid_s = np.gcd.reduce(np.rint([*np.diff(begin), 60]).astype(int))
        off_grid_s = np.abs((onset - begin[0] + 1) % grid_s - 1)
        return bool(not duration.any() and (off_grid_s < 0.01).all() and not np.isin(onset, begin).any())
    # The stages have durations, so another stage would fill whole epochs that have none.
    just_after = onset + 1
    latest = (np.searchsorted(begin, just_after, side="right") - 1).clip(0)
    is_staged = (just_after >= begin[latest]) & (just_after < begin[latest] + length[latest])
    fills_epochs = (duration >= 20) & (duration % 10 == 0)
    return bool((fills_epochs & ~is_staged).mean() > 0.5)
