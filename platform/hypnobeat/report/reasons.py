"""Records listed by what is wrong with them."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

_MAX_REASONS = 200
_MAX_NAMES = 30


def by_reason(reasons: Mapping[str, str]) -> dict[str, Any]:
    records = defaultdict(list)
    for record, reason in sorted(reasons.items()):
        records[reason].append(record)
    rows = [[_listed(names), reason] for reason, names in records.items()]
    if len(rows) > _MAX_REASONS:
        rows[_MAX_REASONS:] = [["…", f"{len(rows) - _MAX_REASONS:,} more reasons"]]
    return {"headings": ["Records", "Reason"], "rows": rows}


def _listed(names: list[str]) -> str:
    shown = ", ".join(names[:_MAX_NAMES])
    return shown if len(names) <= _MAX_NAMES else f"{shown} and {len(names) - _MAX_NAMES:,} more"
