"""The kinds of feature sets, by the provenance of their tables."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

from hypnobeat.discovery import member_module, member_names
from hypnobeat.features.base import FeatureSet
from hypnobeat.features.window_features import WindowFeatures

_PACKAGES_WITH_FEATURE_SETS = ("hypnobeat.models", "hypnobeat.studies")


def stored_feature_set(provenance: Mapping[str, Any]) -> FeatureSet | None:
    """The set that a table's provenance describes, or None if its kind or settings are no longer valid."""
    kind = _find_kind(provenance.get("kind"))
    if kind is None:
        return None
    try:
        return kind.model_validate(provenance["settings"])
    except (KeyError, ValueError):
        return None


def _find_kind(name: str | None) -> type[FeatureSet] | None:
    """A model or a study declares its kinds in its `features.py`. Only as many are imported as it takes."""
    if name is None:
        return None
    for package in _PACKAGES_WITH_FEATURE_SETS:
        if name in _imported_kinds():
            break
        for member in member_names(package):
            if name not in _imported_kinds() and find_spec(f"{package}.{member.replace('-', '_')}.features"):
                member_module(package, member, "features")
    return _imported_kinds().get(name)


def _imported_kinds() -> dict[str, type[FeatureSet]]:
    kinds: list[type[FeatureSet]] = [WindowFeatures, *FeatureSet.__subclasses__()]
    return {kind.kind: kind for kind in kinds}
