"""Whether a study starts from the built-in model, and what it then has to say."""

from dataclasses import dataclass, replace
from typing import Self

from hypnobeat.models.builtin import builtin_card
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Result
from hypnobeat.settings import Settings


@dataclass(frozen=True)
class Start:
    """Where a study's training starts, and what its result must say about that."""

    is_builtin: bool
    note: str = ""
    warning: str = ""
    inherited: tuple[str, ...] = ()
    """The fingerprints of the nights that the starting model learnt from."""

    @classmethod
    def choose(cls, model: str, data: CohortData, adapt: bool | None, design_changes: list[str]) -> Self:
        """`design_changes` names the changed settings that only a model trained from nothing can follow."""
        if adapt is False:
            return cls(is_builtin=False)
        if adapt is None and design_changes:
            note = f"It was trained from nothing, to follow the settings {', '.join(design_changes)}."
            return cls(is_builtin=False, note=note)
        learnt = tuple(builtin_card(model)["fingerprints"])
        known = len({night.row.fingerprint for night in data.records}.intersection(learnt))
        overlap = f"The built-in model has already learnt from {known:,} of these nights"
        if adapt is None and known:
            note = (
                f"{overlap}, so this one was trained from nothing, which keeps its scores held out. "
                "To start from the built-in model anyway: --set adapt=true"
            )
            return cls(is_builtin=False, note=note)
        note = "It started from the built-in model. To train from nothing: --set adapt=false"
        warning = f"{overlap}, so the scores are too high. For held-out ones: --set adapt=false" if known else ""
        return cls(is_builtin=True, note=note, warning=warning, inherited=learnt)

    def add_to(self, result: Result) -> Result:
        """The result with the note, the warning and the inherited nights."""
        summary = f"{result.summary}\n\n{self.note}" if self.note else result.summary
        warnings = list(result.warnings)
        if self.warning:
            warnings.append(self.warning)
        return replace(result, summary=summary, warnings=warnings, inherited=self.inherited)


def changed_settings(settings: Settings, *names: str) -> list[str]:
    """Those of the named settings that differ from their defaults."""
    return [name for name in names if getattr(settings, name) != type(settings).model_fields[name].default]
