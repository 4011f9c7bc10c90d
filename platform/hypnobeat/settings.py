"""The base of all settings, and the digests that tell when work must be redone."""

import difflib
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from hypnobeat.errors import HypnobeatError


class Settings(BaseModel):
    """Immutable, validated and JSON-serialisable; an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, values: Mapping[str, Any], where: str) -> Self:
        """Validate what a user wrote; `where` tells them which file or option to correct."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = [cls._explain(problem) for problem in error.errors()]
            raise HypnobeatError(f"{where}: {'; '.join(problems)}") from None

    @classmethod
    def _explain(cls, problem: Mapping[str, Any]) -> str:
        key = ".".join(str(part) for part in problem["loc"])
        if problem["type"] == "extra_forbidden":
            hint = f" {suggest(key, cls.model_fields)}" if len(problem["loc"]) == 1 else ""
            return f"'{key}' is not a setting.{hint}"
        message = problem["msg"].removeprefix("Value error, ")
        return f"'{key}': {message}" if key else message

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json")


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among `known`."""
    known = list(known)
    close = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.75)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(known)}."


def dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested tables, under keys such as `cleaning.shortest`."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if nested else value
    return result


_SORTED_JSON = json.JSONEncoder(sort_keys=True)


def digest(*parts: Any) -> str:
    """A short hash of JSON-like values that is the same on every machine."""
    return hashlib.sha256(_SORTED_JSON.encode(parts).encode()).hexdigest()[:16]


class SeededSettings(Settings):
    seed: int = Field(0, ge=0, lt=2**31)
    """Seeds the splits, the models and the bootstrap."""
