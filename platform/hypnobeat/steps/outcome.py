"""What a step did with each record."""

from dataclasses import dataclass, field

from hypnobeat.console import say

_MAX_FAILURES_SHOWN = 50


@dataclass
class Outcome:
    done: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    replaced: list[str] = field(default_factory=list)
    """Those among `done` that took the place of another night of the same name."""
    removed: list[str] = field(default_factory=list)

    @property
    def counts(self) -> dict[str, int]:
        counts = {"done": len(self.done), "skipped": len(self.skipped), "failed": len(self.failed)}
        if self.replaced:
            counts["replaced"] = len(self.replaced)
        if self.removed:
            counts["removed"] = len(self.removed)
        return counts

    def __str__(self) -> str:
        text = f"{len(self.done)} done, {len(self.skipped)} up to date, {len(self.failed)} failed"
        if self.replaced:
            text += f", {len(self.replaced)} replaced"
        return text

    def announce(self, step: str, more: str = "") -> None:
        say(f"{step}: {self}{more}")
        for record, message in list(self.failed.items())[:_MAX_FAILURES_SHOWN]:
            say(f"  {record} failed: {message}")
        if len(self.failed) > _MAX_FAILURES_SHOWN:
            say(f"  and {len(self.failed) - _MAX_FAILURES_SHOWN} more failed.")
