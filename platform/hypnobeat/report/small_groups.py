"""Counting people so that no group under five can be read off, or found by subtraction."""

from collections.abc import Mapping
from typing import TypeVar

T = TypeVar("T")

SMALLEST_GROUP = 5


def merged_counts(counts: Mapping[T, int]) -> dict[tuple[T, ...], int]:
    """Classes that together hold everyone, with each small one joined to a neighbour. Empty if only one is left.

    A cell that was merely blanked could be worked out from the total.
    """
    groups: list[tuple[tuple[T, ...], int]] = [((label,), count) for label, count in counts.items()]
    while len(groups) > 1:
        sizes = [count for _, count in groups]
        smallest = sizes.index(min(sizes))
        if sizes[smallest] >= SMALLEST_GROUP:
            return dict(groups)
        neighbours = [place for place in (smallest - 1, smallest + 1) if 0 <= place < len(groups)]
        smaller_neighbour = min(neighbours, key=lambda place: sizes[place])
        first = min(smallest, smaller_neighbour)
        labels, count = groups[first]
        next_labels, next_count = groups.pop(first + 1)
        groups[first] = (labels + next_labels, count + next_count)
    return {}


def size_range(people: int) -> str:
    """How many people a mean rests on. An exact number would show, beside the total, how few lack the value."""
    low = people - people % SMALLEST_GROUP
    return f"{low:,} to {low + SMALLEST_GROUP - 1:,}"
