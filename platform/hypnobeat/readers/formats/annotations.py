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
    """`covers_breathing` is as in `scored_events`. Stages that the file gives apart, as `staged`, go before notes."""
    notes = list(notes)
    stages: list[Span] = []
    breathing: list[Note] = []
    others: dict[str, list[Note]] = defaultdict(list)
    for onset, duration, text in notes:
        stage, says_stage = labels.stage_of(text, legend), labels.SAYS_STAGE.match(text)
        if staged and (stage is not None or says_stage):
            continue
        if stage is None and says_stage and not labels.is_irrelevant(text):
            raise InputError(path, f"it has the unknown stage '{text[:40]}' at {onset:g} s", EXPLAIN_STAGES)
        # A marker such as "Movement" or "Artifact" is not a stage unless it says so or fills whole epochs.
        is_marker = stage in (Scored.MOVEMENT, Scored.UNSCORED) and (not duration or duration % EPOCH_S)
        if stage is not None and (says_stage or not is_marker):
            stages.append((onset, duration, stage))
        elif labels.event_named(text) is not None:
            breathing.append((onset, duration, text))
        elif labels.is_like_apnea(text) and duration:
            remedy = "Use obstructive_apnea, central_apnea, mixed_apnea or hypopnea, or remove it if it is none"
            raise InputError(path, f"it has '{text[:40]}' at {onset:g} s, which is an unknown kind of event", remedy)
        elif text and stage is None:
            others[text].append((onset, duration, text))
    unknown = [text for text in others if not labels.is_irrelevant(text)]
    for text in unknown:
        if not staged and _could_be_a_stage(others[text], stages):
            cause = (
                f"it has the unknown label '{text[:40]}' at {others[text][0][0]:g} s, which lies where a stage would"
            )
            raise InputError(path, cause, EXPLAIN_STAGES)
    events, doubts = _events(breathing)
    warnings = [*account.warnings, *doubts, *labels.light_sleep_warnings((note[2] for note in notes), legend)]
    if unknown:
        named = ", ".join(f"'{text[:30]}'" for text in unknown[:_MOST_NAMED])
        warnings.append(f"these labels were passed over: {named}{' and more' if unknown[_MOST_NAMED:] else ''}")
    account = replace(account, passed_over=[*account.passed_over, *others], warnings=warnings)
    # Programs mark a stretch as an artifact over its stages, which stay.
    stages.sort(key=lambda span: span[2] not in (Scored.MOVEMENT, Scored.UNSCORED))
    scored = scored_events(events, covers_breathing)
    return Marks(path, staged or stages, scored, lights=lights_among(notes), account=account)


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
    clear = [note for note in notes if not labels.may_be_an_arousal(note[2])]
    arousals = [
        text
        for text in dict.fromkeys(note[2] for note in notes)
        if labels.may_be_an_arousal(text) and _are_arousals([note for note in notes if note[2] == text], clear)
    ]
    kinds = ((onset, duration, labels.event_named(text)) for onset, duration, text in notes if text not in arousals)
    events: list[Span] = [(onset, duration, kind) for onset, duration, kind in kinds if kind is not None]
    advice = "was taken for an arousal; if it is a respiratory event, write mixed_apnea, hypopnea or the like"
    return events, [f"'{text[:30]}' {advice}" for text in arousals]


def _are_arousals(doubtful: Sequence[Note], clear: Sequence[Note]) -> bool:
    onset, duration = np.array([note[:2] for note in doubtful]).T
    if not labels.is_like_apnea(doubtful[0][2]):
        # MA is an apnea only among the other apneas' initials, and if it lasts as long as one.
        has_initials = any(len(text) <= 3 for _, _, text in clear)
        return not has_initials or 0 < np.median(duration) < _SHORTEST_APNEA_S
    follows = [any(begin <= at <= begin + length + _AROUSAL_WITHIN_S for begin, length, _ in clear) for at in onset]
    return bool(np.mean(follows) > 0.5)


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
