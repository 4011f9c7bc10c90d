"""The models that ship with Hypnobeat, each in its package's `builtin` folder, with its card."""

import json
from functools import cache
from pathlib import Path
from typing import Any

from hypnobeat.models.base import load_model
from hypnobeat.models.by_period import PeriodModel

BUILTIN_MODELS = ("staging", "apnea-minutes")
BUILTIN_VERSION = "built-in"
"""The version of a built-in model, and the start of its run id."""


def builtin_folder(name: str) -> Path:
    return Path(__file__).with_name(name.replace("-", "_")) / "builtin"


@cache
def builtin_model(name: str) -> PeriodModel:
    model = load_model(builtin_folder(name))
    assert isinstance(model, PeriodModel)
    return model


def builtin_card(name: str) -> dict[str, Any]:
    """The result of the study that trained it, as JSON."""
    return json.loads((builtin_folder(name) / "result.json").read_text(encoding="utf-8"))
