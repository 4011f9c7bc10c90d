"""Writes the tables of docs/reference from the declarations in the code. `make docs` runs it."""

import inspect
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import click

import hypnobeat
from hypnobeat import schema
from hypnobeat.cli.commands import hypnobeat as commands
from hypnobeat.evaluation import scores
from hypnobeat.features.window_features import ENTROPIES, LINEAR, WindowFeatures
from hypnobeat.hrv.declarations import declared_features
from hypnobeat.models.builtin import BUILTIN_MODELS, builtin_card
from hypnobeat.sleep.architecture import FIVE_CLASS_ARCHITECTURE
from hypnobeat.studies.catalog import all_studies

FOLDER = Path(__file__).with_name("reference")
MARK = "<!-- `make docs` writes everything below from the code. -->"


def table(variables: Iterable[schema.Variable], *, with_dims: bool = True) -> Iterator[str]:
    headings = ["Name", "Per", "Unit", "Meaning"] if with_dims else ["Name", "Unit", "Meaning"]
    yield f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|"
    for variable in variables:
        codes = f": {', '.join(f'{code} {name}' for code, name in variable.codes)}" if variable.codes else ""
        cells = [
            f"`{variable.name}`",
            *([variable.dim or "record"] if with_dims else []),
            variable.unit,
            variable.meaning + codes,
        ]
        yield "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def window_section(title: str, names: tuple[str, ...]) -> Iterator[str]:
    yield f"\n## {title}\n"
    yield from table(WindowFeatures(features=names).variables[:-1], with_dims=False)
    groups = [group for group in dict.fromkeys(declared_features()[name].group for name in names) if group.method]
    yield ""
    for group in groups:
        first, *others = (f"`{feature.name}`" for feature in group.features)
        yield f"- {first}{f' to {others[-1]}' if others else ''}: {group.method}."


def features() -> Iterator[str]:
    yield from window_section("The default features", ENTROPIES + LINEAR)
    others = tuple(name for name in declared_features() if name not in ENTROPIES + LINEAR)
    yield from window_section("Other window features", others)
    yield "\n## Stored for every night\n"
    yield from table((*schema.NIGHT_SERIES, *schema.ATTRIBUTES, *schema.NIGHT_SUMMARY))


def model_inputs() -> Iterator[str]:
    users = defaultdict(list)
    for study in all_studies():
        for feature_set in study.feature_sets(study.settings()):
            users[feature_set].append(f"`{study.name}`")
    for feature_set, studies in users.items():
        if not isinstance(feature_set, WindowFeatures):
            yield f"\n## `{feature_set.kind}`, of {' and '.join(studies)}\n"
            yield from table(feature_set.variables)


def sleep_architecture() -> Iterator[str]:
    yield ""
    yield from table(FIVE_CLASS_ARCHITECTURE, with_dims=False)


def metrics() -> Iterator[str]:
    yield "\n| Score of a confusion matrix | Meaning |\n|---|---|"
    named = {"f1": scores.macro_f1}
    for name in ("kappa", "accuracy", "majority_accuracy", "balanced_accuracy", "f1", "sensitivity", "specificity"):
        yield f"| `{name}` | {(named.get(name) or getattr(scores, name)).__doc__} |"


def command_help() -> Iterator[str]:
    top = click.Context(
        commands, info_name="hypnobeat", terminal_width=110, **commands.context_settings | {"max_content_width": 110}
    )
    yield f"\n```text\n{commands.get_help(top)}\n```"
    for name, command in sorted(commands.commands.items()):
        yield f"\n## {name}\n\n```text\n{command.get_help(click.Context(command, top, name))}\n```"


def functions() -> Iterator[str]:
    for module in (hypnobeat, hypnobeat.hrv):
        for name in sorted(module.__all__):
            if inspect.isfunction(function := getattr(module, name)):
                signature = inspect.signature(function)
                bare = [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]
                call = f"{module.__name__}.{name}{inspect.Signature(bare)}"
                yield f"\n## {name}\n\n```text\n{call}\n\n{inspect.getdoc(function)}\n```"


def cards() -> Iterator[str]:
    for name in BUILTIN_MODELS:
        card = builtin_card(name)
        yield f"\n## The card of `{name}`\n\n`{card['run_id']}`. {card['summary']}\n\n### Where it fails\n"
        yield from (f"- {weakness}" for weakness in card["weaknesses"])
        for exhibit in card["exhibits"]:
            yield f"\n### {exhibit['title']}\n"
            rows = (exhibit["headings"], ["---"] * len(exhibit["headings"]), *exhibit["rows"])
            yield from (f"| {' | '.join(row)} |" for row in rows)
            if exhibit["caption"]:
                yield f"\n{exhibit['caption']}"


def pages() -> dict[Path, str]:
    writers = {
        "commands": command_help,
        "functions": functions,
        "features": features,
        "sleep-architecture": sleep_architecture,
        "metrics": metrics,
        "model-inputs": model_inputs,
    }
    paths = {FOLDER / f"{name}.md": write for name, write in writers.items()}
    paths[FOLDER.with_name("builtin-models.md")] = cards
    return {
        path: "\n".join([path.read_text(encoding="utf-8").partition(MARK)[0] + MARK, *write(), ""])
        for path, write in paths.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
