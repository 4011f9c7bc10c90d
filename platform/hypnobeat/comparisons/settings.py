"""What is compared."""

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from hypnobeat.hrv.bands import STANDARD_BANDS, Bands
from hypnobeat.hrv.night import night_measures
from hypnobeat.schema import attribute_name
from hypnobeat.settings import Settings, suggest
from hypnobeat.sleep.architecture import ARCHITECTURE

SLEEP_MEASURES = {variable.name: variable.unit for variable in ARCHITECTURE}
_COMMON_HRV = ("hr", "sdnn", "rmssd", "lf", "hf", "lf_hf", "sampen", "dfa_alpha1")
_COMMON_SLEEP = (
    *("total_sleep_time", "sleep_efficiency", "sleep_latency", "rem_latency"),
    *("waso", "light_time", "deep_time", "rem_time"),
)


def measure_units() -> dict[str, str]:
    """The unit of every measure that can be compared."""
    return {name: feature.unit for name, feature in night_measures().items()} | SLEEP_MEASURES


class Comparison(Settings):
    """A comparison of heart rate variability in the whole night and in each stage, or of sleep architecture."""

    by: str = Field(pattern=r"\S")
    """The attribute: text or two values make groups, and other numbers a slope. `cohort` is one too."""
    features: tuple[str, ...] = Field(_COMMON_HRV, min_length=1)
    """The measures. `all` is all of HRV, and `architecture` eight of sleep. False discoveries are controlled."""
    adjust: tuple[str, ...] = ()
    """Attributes to allow for, such as age and sex."""
    factor: tuple[str, ...] = ()
    """Those of `by` and `adjust` whose values are categories, whatever they look like."""
    reference: str | None = None
    """The group that the others are set against. The default is one called control, else the first."""
    keep_irregular: bool = False
    """Also use the nights of irregular rhythm."""
    keep_doubtful: bool = False
    """Also use the nights that carry a doubt, such as that they are not of sleep."""
    bands: Bands = STANDARD_BANDS
    """The bands of the spectral measures."""

    @field_validator("features")
    @classmethod
    def _known(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        sets = {"all": tuple(night_measures()), "architecture": _COMMON_SLEEP}
        names: list[str] = []
        for word in map(str.lower, given):
            names += sets.get(word, [word])
        for name in names:
            if name not in measure_units():
                raise ValueError(f"'{name}' is not a measure. {suggest(name, [*sets, *measure_units()])}")
        return tuple(dict.fromkeys(names))

    @model_validator(mode="after")
    def _attributes_agree(self) -> Self:
        by = attribute_name(self.by)
        covariates = [attribute_name(name) for name in self.adjust]
        if by in covariates:
            raise ValueError(f"'{self.by}' cannot be both compared and adjusted for.")
        for name in self.factor:
            if attribute_name(name) not in (by, *covariates):
                raise ValueError(f"the factor '{name}' is neither compared nor adjusted for. Name it there too.")
        return self

    def as_json(self) -> dict[str, Any]:
        """Settings that earlier releases lacked are named only if set, so that a rerun replaces their results."""
        unset = {name for name in ("factor", "keep_doubtful", "bands") if self._is_default(name)}
        return self.model_dump(mode="json", exclude=unset)

    @property
    def short_title(self) -> str:
        of_sleep = [name in SLEEP_MEASURES for name in self.features]
        if all(of_sleep):
            title = f"Sleep by {self.by}"
        elif any(of_sleep):
            title = f"HRV and sleep by {self.by}"
        else:
            title = f"HRV by {self.by}"
        if self.adjust:
            title += f", adjusted for {' and '.join(self.adjust)}"
        return title

    @property
    def title(self) -> str:
        """The short title with every setting that was changed, so that no two comparisons of a cohort share one."""
        choices = {
            "features": "all measures" if self.features == tuple(night_measures()) else ", ".join(self.features),
            "factor": f"{' and '.join(self.factor)} as categories",
            "reference": f"against {self.reference}",
            "keep_irregular": "with irregular nights",
            "keep_doubtful": "with doubtful nights",
            "bands": str(self.bands),
        }
        if self.features == _COMMON_SLEEP:
            del choices["features"]
        details = [text for name, text in choices.items() if not self._is_default(name)]
        return f"{self.short_title} ({'; '.join(details)})" if details else self.short_title

    def _is_default(self, name: str) -> bool:
        return bool(getattr(self, name) == type(self).model_fields[name].default)
