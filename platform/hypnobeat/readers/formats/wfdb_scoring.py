"""Sleep stages and respiratory events in the notes of WFDB annotation files."""

from pathlib import Path

import numpy as np

from hypnobeat.errors import InputError
from hypnobeat.readers.files import COPY_AGAIN
from hypnobeat.readers.formats.annotations import lights_among
from hypnobeat.readers.formats.labels import event_named, is_like_apnea, stage_named
from hypnobeat.readers.formats.wfdb_files import read_notes
from hypnobeat.readers.scoring import Marks, Span, on_grid, scored_events
from hypnobeat.schema import EPOCH_S

# Hypopnea, obstructive apnea and central apnea, each without and with an arousal.
_APNEA_TOKENS = {"H", "HA", "OA", "X", "CA", "CAA"}


def read_epoch_notes(path: Path, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Stages and minute apnea labels from a note for each epoch: its stage, then its events, as in `2 OA L`.

    A minute has apnea if either of its epochs does, and none if both are scored without it.
    """
    stages, apnea = [], []
    for onset, note in read_notes(path, fs):
        label, *tokens = note.split() or [""]
        if (stage := stage_named(f"stage {label}")) is None:
            raise InputError(path, f"epoch {round(onset / EPOCH_S) + 1} has the unknown stage '{label}'", COPY_AGAIN)
        stages.append((onset, EPOCH_S, stage))
        apnea.append((onset, EPOCH_S, int(not _APNEA_TOKENS.isdisjoint(tokens))))
    epochs = on_grid(path, apnea)
    pairs = np.pad(epochs, (0, epochs.size % 2), constant_values=-1).reshape(-1, 2)
    return on_grid(path, stages), np.where((pairs == 1).any(axis=1), 1, pairs.min(axis=1)).astype(np.int8)


def read_change_notes(path: Path, fs: float, end: float | None, covers_breathing: bool = False) -> Marks:
    """A note for each change of stage, and a pair such as `(resp_hypopnea` and `resp_hypopnea)` around each event."""
    changes: list[Span] = []
    events: list[Span] = []
    opened = {}
    notes = read_notes(path, fs)
    for time, note in notes:
        if (stage := stage_named(note)) is not None:
            changes.append((time, 0, stage))
        elif (kind := event_named(note)) is not None:
            if note.startswith("("):
                opened[kind] = time
            elif (onset := opened.pop(kind, None)) is not None:
                events.append((onset, time - onset, kind))
        elif is_like_apnea(note):
            cause = f"it has '{note[:40]}' at {time:g} s, which is an unknown kind of event"
            raise InputError(path, cause, "Give the events as <record>.events.csv")
    events += [(onset, end - onset, kind) for kind, onset in opened.items() if end and end > onset]
    lights = lights_among((time, 0.0, note) for time, note in notes)
    return Marks(path, changes, scored_events(events, covers_breathing), lights=lights)
