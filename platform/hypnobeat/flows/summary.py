"""What a run of the flow changed and what failed, as JSON and as Markdown for Prefect's UI."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hypnobeat.errors import without_credentials
from hypnobeat.steps.outcome import Outcome
from hypnobeat.steps.tracked_result import TrackedResult
from hypnobeat.tracking.client import run_url
from hypnobeat.workspace import Workspace

_MAX_LISTED = 100


@dataclass
class Summary:
    cohort: str
    ingest: Outcome = field(default_factory=Outcome)
    pooled: dict[str, Outcome] = field(default_factory=dict)
    """The ingest of each further cohort."""
    features: Outcome = field(default_factory=Outcome)
    studies: dict[str, TrackedResult] = field(default_factory=dict)
    """The key is the study's name, followed by any swept values."""
    predictions: dict[str, Outcome] = field(default_factory=dict)
    hrv: Outcome = field(default_factory=Outcome)
    skipped: dict[str, str] = field(default_factory=dict)
    """Studies whose labels the cohort lacks, each with what it needs."""
    errors: dict[str, str] = field(default_factory=dict)
    """Steps that failed as a whole, each with the reason."""
    report: Path | None = None

    @property
    def failed_records(self) -> dict[str, str]:
        of_studies = {record: why for run in self.studies.values() for record, why in run.failed.items()}
        later = {record: why for step in (*self.predictions.values(), self.hrv) for record, why in step.failed.items()}
        pooled = {f"{name}/{record}": why for name, step in self.pooled.items() for record, why in step.failed.items()}
        return later | pooled | of_studies | self.features.failed | self.ingest.failed

    @property
    def exit_status(self) -> int:
        if {"ingest", "features"} & self.errors.keys():
            return 2
        return 1 if self.errors or self.failed_records else 0

    @property
    def counts(self) -> dict[str, int]:
        """What changed or failed."""
        return {
            "records stored": sum(len(step.done) for step in (self.ingest, *self.pooled.values())),
            "records with new features": len(self.features.done),
            "studies run": sum(not run.reused for run in self.studies.values()),
            "records with new predictions": len({record for step in self.predictions.values() for record in step.done}),
            "records failed": len(self.failed_records),
            "steps failed": len(self.errors),
        }

    @property
    def headline(self) -> str:
        listed = "; ".join(f"{what}: {count:,}" for what, count in self.counts.items() if count)
        return f"{listed.capitalize() or 'Nothing changed'}."

    def put_in_order(self, steps: Sequence[str]) -> None:
        """Steps that run side by side end in any order."""
        self.studies = {name: self.studies[name] for name in steps if name in self.studies}
        self.errors = {name: self.errors[name] for name in steps if name in self.errors}
        self.skipped = dict(sorted(self.skipped.items()))
        self.predictions = dict(sorted(self.predictions.items()))

    def as_json(self) -> dict[str, Any]:
        return {
            "ingest": self.ingest.counts,
            "features": self.features.counts,
            "studies": {
                name: {"run_id": run.result.run_id, "reused": run.reused, "metrics": run.result.metrics}
                for name, run in self.studies.items()
            },
            "predictions": {model: outcome.counts for model, outcome in self.predictions.items()},
            "skipped": self.skipped,
            "errors": self.errors,
            "report": self.report and str(self.report),
        }

    def markdown(self, workspace: Workspace) -> str:
        runs = [
            f"{_literal(name)}: {'up to date' if run.reused else 'new'}, "
            f"[MLflow run {run.result.run_id}]({run_url(workspace, run.result.run_id)})"
            + (" (simulated nights)" if run.result.simulated else "")
            for name, run in self.studies.items()
        ]
        parts = [
            f"# Cohort {_literal(self.cohort)}",
            self.headline,
        ]
        if self.report:
            parts.append(f"[Report]({self.report.as_uri()}): {_literal(str(self.report))}")
        parts += [
            *_section("Failed steps", _reasons(self.errors)),
            *_section("Failed records", _reasons(self.failed_records)),
            *_section(f"Ingest: {self.ingest}", [_literal(record) for record in self.ingest.done], always=True),
            *_section(f"Features: {self.features}", [_literal(record) for record in self.features.done], always=True),
            *_section("Studies", runs),
            *_section("Predictions", [f"{model}: {outcome}" for model, outcome in self.predictions.items()]),
            *_section("Skipped studies", _reasons(self.skipped)),
        ]
        return "\n\n".join(parts)


def _literal(text: str) -> str:
    """Quote text as a code span, in which Markdown gives no character a meaning."""
    text = " ".join(without_credentials(text).split())
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}"


def _reasons(reasons: dict[str, str]) -> list[str]:
    return [f"{_literal(name)}: {_literal(reason)}" for name, reason in reasons.items()]


def _section(title: str, items: Sequence[str], always: bool = False) -> Iterator[str]:
    if items or always:
        yield f"## {title}"
    if items:
        more = [f"and {len(items) - _MAX_LISTED:,} more"] if len(items) > _MAX_LISTED else []
        yield "\n".join(f"- {item}" for item in (*items[:_MAX_LISTED], *more))
