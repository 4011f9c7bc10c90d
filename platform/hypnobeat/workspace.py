"""The one folder that Hypnobeat writes to, and the shared services that can replace its parts."""

import hashlib
import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Self

# The data are about health, so no library reports on its use unless the user has asked for that.
_NO_TELEMETRY = {
    "DO_NOT_TRACK": "true",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
}
_RESERVED_ON_WINDOWS = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def silence_telemetry() -> None:
    for name, value in _NO_TELEMETRY.items():
        os.environ.setdefault(name, value)


def path_name(name: str) -> str:
    """A user's name as one path component. Plain names stay as they are."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,79}", name):
        return name
    return _with_hash(name)


def path_name_among(name: str, taken: Collection[str]) -> str:
    """Like `path_name`, but a new name is one that Windows allows, and differs from the others in more than case."""
    usual, safe = path_name(name), f"_{_with_hash(name)}"
    if usual in taken:
        return usual
    if safe in taken or _RESERVED_ON_WINDOWS.fullmatch(usual) or usual.lower() in {other.lower() for other in taken}:
        return safe
    return usual


def _with_hash(name: str) -> str:
    readable = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:40] or "name"
    return f"{readable}.{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}"


@dataclass(frozen=True)
class Workspace:
    root: Path

    @classmethod
    def locate(cls, path: str | os.PathLike[str] | None = None) -> Self:
        chosen = path or os.environ.get("HYPNOBEAT_WORKSPACE") or "hypnobeat-workspace"
        return cls(Path(chosen).expanduser().resolve())

    @property
    def store_url(self) -> str:
        return os.environ.get("HYPNOBEAT_STORE") or str(self.root / "stores")

    @property
    def tracking_uri(self) -> str:
        return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{self.mlflow / 'mlflow.db'}"

    @property
    def mlflow(self) -> Path:
        return self.root / "mlflow"

    @property
    def prefect(self) -> Path:
        return self.root / "prefect"

    @property
    def scratch(self) -> Path:
        return self.root / "scratch"

    def downloads(self, source: str) -> Path:
        return self.root / "downloads" / path_name(source)

    @property
    def results(self) -> Path:
        return self.root / "results"

    def report(self, cohort: str) -> Path:
        folder = self.root / "reports"
        return folder / f"{path_name_among(cohort, [path.stem for path in folder.glob('*.html')])}.html"

    def aggregate_report(self, cohort: str) -> Path:
        return self.report(cohort).with_suffix(".aggregate.html")
