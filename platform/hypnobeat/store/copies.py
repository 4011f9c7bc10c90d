"""Finding the same night under several names, so that it counts once and never crosses a split."""

from collections.abc import Sequence

from hypnobeat.store.rows import StoredRecord


def originals(records: Sequence[StoredRecord]) -> list[int]:
    """For each record, the position of the one that stands for its night: the best labelled, and then the first."""
    best: dict[str, int] = {}
    for position in sorted(range(len(records)), key=lambda position: -label_count(records[position])):
        best.setdefault(records[position].row.fingerprint, position)
    return [best[record.row.fingerprint] for record in records]


def label_count(record: StoredRecord) -> int:
    return record["n_staged"] + record["n_apnea_scored"] + max(0, record["n_events"])


def copies(records: Sequence[StoredRecord]) -> dict[str, str]:
    """The names of the records that repeat another, each with that one's."""
    pairs = zip(records, originals(records), strict=True)
    return {record.name: records[kept].name for record, kept in pairs if record is not records[kept]}
