"""Records listed by what is wrong with them."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from hypnobeat.console import names_text

_MAX_REASONS = 200
_MAX_NAMES = 30


def by_reason(reasons: Mapping[str, str]) -> dict[str, Any]:
    records = defaultdict(list)
    for record, reason in sorted(reasons.items()):
        records[reason].append(record)
    rows = [[names_text(names, _MAX_NAMES), reason] for reason, names in records.items()]
    if len(rows) > _MAX_REASONS:
        rows[_MAX_REASONS:] = [["…", f"{len(rows) - _MAX_REASONS:,} more reasons"]]
    return {"headings": ["Records", "Reason"], "rows": rows}
