"""Arguments that several functions take in more than one form."""

from collections.abc import Sequence

Names = str | Sequence[str]


def as_list(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
