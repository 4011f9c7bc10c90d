"""Whether a study starts from the built-in model, and what it then has to say."""

from dataclasses import dataclass, replace
from typing import Self

from hypnobeat.models.builtin import builtin_card
from hypnobeat.results.data import CohortData
from hypnobeat.results.result import Result
from hypnobeat.settings import Settings


@dataclass(frozen=True)
class Start:
    is_builtin: bool
    note: str = ""
    warning: str = ""
    inherited: tuple[str, ...] = ()
    """The fingerprints of the nights that the starting model learnt from."""

    @classmethod
    def choose(cls, model: str, data: CohortData, adapt: bool | None, own_design: list[str]) -> Self:
        """`own_design` names the settings that were changed, and that only a model made from nothing can follow."""
        if adapt is False:
            return cls(False)
        if adapt is None and own_design:
            return cls(False, f"It was trained from nothing, to follow the settings {', '.join(own_design)}.")
        learnt = tuple(builtin_card(model)["fingerprints"])
        known = len({night.row.fingerprint for night in data.records}.intersection(learnt))
        overlap = f"The built-in model has already learnt from {known:,} of these nights"
        if adapt is None and known:
            return cls(
                False,
                f"{overlap}, so this one was trained from nothing, which keeps its scores held out. "
                "To start from the built-in model anyway: --set adapt=true",
            )
        warning = f"{overlap}, so the scores are too high. For held-out ones: --set adapt=false" if known else ""
        return cls(
            True, "It started from the built-in model. To train from nothing: --set adapt=false", warning, learnt
        )

    def told_in(self, result: Result) -> Result:
        return replace(
            result,
            summary="\n\n".join(filter(None, [result.summary, self.note])),
            warnings=list(filter(None, [*result.warnings, self.warning])),
            inherited=self.inherited,
        )


def changed(settings: Settings, *names: str) -> list[str]:
    """Those of the named settings that differ from their defaults."""
    return [name for name in names if getattr(settings, name) != type(settings).model_fields[name].default]
