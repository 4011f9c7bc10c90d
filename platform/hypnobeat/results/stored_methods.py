"""What a methods paragraph says of stored nights."""

from collections.abc import Sequence

from hypnobeat.beats.cleaning import NightCleaning
from hypnobeat.beats.pulse import has_beats
from hypnobeat.results import methods
from hypnobeat.store.rows import StoredRecord


def signals_and_cleaning(nights: Sequence[StoredRecord]) -> str:
    signals = methods.signals(night["beat_source"] for night in nights)
    cleaning = methods.cleaning(_cleaning_of(night) for night in nights if has_beats(night))
    return f"{signals} {cleaning}".strip()


def _cleaning_of(night: StoredRecord) -> NightCleaning | None:
    origin = night.row.origin
    if origin is None or origin.settings is None:
        return None
    return NightCleaning.model_validate(origin.settings["cleaning"])
