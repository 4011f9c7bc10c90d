"""Finding the same night under several names, so that it counts once and never crosses a split."""

from collections.abc import Sequence

from hypnobeat.store.landmarks import matching_pairs
from hypnobeat.store.people import first_of_each_set
from hypnobeat.store.rows import StoredRecord


def originals(records: Sequence[StoredRecord]) -> list[int]:
    """For each record, the position of the one that stands for its night: the best labelled, and then the first."""
    fingerprints = [record.row.fingerprint for record in records]
    best: dict[str, int] = {}
    for position, fingerprint in enumerate(fingerprints):
        earlier = best.setdefault(fingerprint, position)
        if earlier != position and label_count(records[position]) > label_count(records[earlier]):
            best[fingerprint] = position
    return [best[fingerprint] for fingerprint in fingerprints]


def label_count(record: StoredRecord) -> int:
    return record["n_staged"] + record["n_apnea_scored"] + max(0, record["n_events"])


def copies(records: Sequence[StoredRecord]) -> dict[str, str]:
    """The names of the records that repeat another, each with that one's."""
    pairs = zip(records, originals(records), strict=True)
    return {record.name: records[kept].name for record, kept in pairs if record is not records[kept]}


def near_copies(records: Sequence[StoredRecord]) -> dict[int, int]:
    """The positions of the records that nearly repeat an earlier one, each with that one's. Exact copies are left out.

    A near copy may be a second device's recording of the night, so it is used. But it is the same person's.
    """
    distinct = sorted(set(originals(records)))
    pairs = matching_pairs([records[position].row.landmarks for position in distinct])
    links = [(distinct[earlier], distinct[later]) for earlier, later in sorted(pairs)]
    linked = sorted({position for link in links for position in link})
    earliest: dict[int, int] = {}
    found = {}
    for position, root in zip(linked, first_of_each_set(linked, links), strict=True):
        if earliest.setdefault(root, position) != position:
            found[position] = earliest[root]
    return found


def same_nights(records: Sequence[StoredRecord]) -> list[int]:
    """For each record, the position of one that it repeats, exactly or nearly, or else its own."""
    near = near_copies(records)
    return [near.get(position, original) for position, original in enumerate(originals(records))]
