"""JSON Schemas of the pipeline file and the store. `python -m hypnobeat.flows.schemas FOLDER` writes them."""

import json
import sys
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, TypeAdapter
from pydantic.json_schema import models_json_schema

from hypnobeat.flows.pipeline import Pipeline
from hypnobeat.schema import FORMAT_VERSION
from hypnobeat.store.manifest import Format1, Format2
from hypnobeat.studies.catalog import all_studies

Schema = dict[str, Any]


class Attributes(BaseModel):
    """The attributes of a table's Zarr group: these, and the keys of its manifest's provenance."""

    format_version: int = Field(ge=1, le=FORMAT_VERSION)
    written_by: str


def schemas() -> dict[str, str]:
    """Each file's name and text."""
    manifest = TypeAdapter(Format2 | Format1).json_schema()
    named = {"pipeline": _pipeline(), "manifest": manifest, "attributes": Attributes.model_json_schema()}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {
        f"{name}.json": json.dumps(dialect | schema, indent=2, ensure_ascii=False) + "\n"
        for name, schema in named.items()
    }


def _pipeline() -> Schema:
    """The model's own schema, with what its validators know of each study."""
    studies = {study.name: study.settings for study in all_studies()}
    models: list[type[BaseModel]] = [Pipeline, *studies.values()]
    # One call for all models, so that classes of the same name do not collide.
    references, shared = models_json_schema([(model, "validation") for model in models])
    definitions = shared["$defs"]
    schema = definitions.pop(Pipeline.__name__)
    settings = {name: references[model, "validation"] for name, model in studies.items()}
    keys = schema["properties"]
    keys["studies"]["anyOf"][0]["items"] = {"enum": list(studies)}
    keys["settings"] |= {"properties": settings, "additionalProperties": False}
    keys["sweep"] |= {"propertyNames": {"enum": list(studies)}, "additionalProperties": {"$ref": "#/$defs/Sweep"}}
    values = {"anyOf": [{"type": "array", "minItems": 1}, {"$ref": "#/$defs/Sweep"}]}
    return schema | {"$defs": definitions | {"Sweep": {"type": "object", "additionalProperties": values}}}


if __name__ == "__main__":
    for file, text in schemas().items():
        Path(sys.argv[1], file).write_text(text, encoding="utf-8")
