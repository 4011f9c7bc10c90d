"""Commands for features, studies and models."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hypnobeat.cli import options
from hypnobeat.cluster import Cluster
from hypnobeat.workspace import Workspace

if TYPE_CHECKING:
    from hypnobeat.store.people import SameNames


@click.command()
@click.argument("cohort")
@click.option("--features", "names", metavar="A,B,...", help="Default: the six entropies and the 17 linear features.")
@click.option("--window", type=int, help="The window's length. Default: 270.")
@click.option("--unit", type=click.Choice(["s", "beats"]), help="The unit of --window. Default: s.")
@options.set_option("Another window setting, such as min_coverage=0.8.")
@options.band_option
@options.cluster_options
def features(
    cohort: str,
    names: str | None,
    window: int | None,
    unit: str | None,
    bands: dict[str, list[float]],
    settings: dict[str, Any],
    workspace: Workspace,
    cluster: Cluster,
    as_json: bool,
) -> None:
    """Compute the features that are missing or stale.

    Features under different settings are stored side by side.
    """
    from hypnobeat.features.window_features import WindowFeatures
    from hypnobeat.steps.features import compute_features

    windows = settings | {key: value for key, value in {"length": window, "unit": unit}.items() if value is not None}
    if bands:
        windows["bands"] = bands
    chosen = {"features": names.replace(",", " ").split()} if names else {}
    feature_set = WindowFeatures.parse({"windows": windows, **chosen}, "Feature settings")
    outcome = compute_features(workspace, cluster, cohort, [feature_set])
    options.finish(outcome.counts, as_json)


@click.command()
@click.argument("name", metavar="STUDY")
@click.argument("cohorts", metavar="COHORT...", nargs=-1, required=True)
@click.option("--seed", type=int, help="Seeds the splits and models. Default: 0.")
@options.set_option("One of the study's settings; `hypnobeat studies STUDY` lists them.")
@click.option("--force", is_flag=True, help="Run even if the same data and settings have a result.")
@options.same_names_option
@options.cluster_options
def study(
    name: str,
    cohorts: tuple[str, ...],
    seed: int | None,
    settings: dict[str, Any],
    force: bool,
    same_names: "SameNames",
    workspace: Workspace,
    cluster: Cluster,
    as_json: bool,
) -> None:
    """Run a study on stored cohorts, and log it to MLflow.

    Any features that it lacks are computed first. `hypnobeat studies` lists the studies.
    """
    from hypnobeat.steps.study import run_study

    given = settings if seed is None else settings | {"seed": seed}
    run = run_study(workspace, cluster, name, cohorts, given, force=force, same_names=same_names)
    options.finish_study(run, as_json)


@click.command()
@click.argument("name", metavar="[STUDY]", required=False)
@options.workspace_option(expose=False)
def studies(name: str | None) -> None:
    """List the studies, or one study's settings."""
    from hypnobeat.studies.catalog import all_studies, find_study

    studies = [find_study(name)] if name else all_studies()
    for declared in studies:
        click.echo(f"{declared.name}: {declared.title}. Needs {declared.needs}.")
        if not name:
            continue
        for key, default in declared.settings().as_json().items():
            meaning = " ".join((declared.settings.model_fields[key].description or "").split())
            click.echo(f"  {key} = {json.dumps(default)}\n      {meaning}")


@click.command()
@click.argument("model")
@click.argument("cohort")
@click.option("--out", type=options.FILE, help="CSV file: record, onset_s, prediction, then probabilities.")
@click.option("--nights-out", type=options.FILE, help="CSV file with a row for each night, such as its AHI.")
@click.option("--version", default="champion", show_default=True, help="A version's number or alias.")
@click.option("--builtin", is_flag=True, help="Use the built-in model, whatever the workspace holds.")
@options.cluster_options
def predict(
    model: str,
    cohort: str,
    out: Path | None,
    nights_out: Path | None,
    version: str,
    builtin: bool,
    workspace: Workspace,
    cluster: Cluster,
    as_json: bool,
) -> None:
    """Apply a model to a stored cohort: staging, apnea-minutes or sleep-quality.

    It uses the workspace's champion, or the built-in model where no champion is fit for these nights.
    The predictions are also stored in the cohort.
    """
    from hypnobeat.models.builtin import BUILTIN_VERSION
    from hypnobeat.output import write_csv
    from hypnobeat.steps import predict as step

    if builtin and version != "champion":
        raise click.UsageError("--builtin and --version each choose the model. Give one of them.")
    predicted = step.predict(workspace, cluster, model, cohort, BUILTIN_VERSION if builtin else version)
    if out:
        write_csv(predicted.frames(), out)
    if nights_out:
        write_csv(predicted.summaries(), nights_out)
    options.finish(predicted.outcome.counts, as_json)


@click.command()
@options.workspace_option()
@options.json_option
def models(workspace: Workspace, as_json: bool) -> None:
    """List the registered models and their versions."""
    from hypnobeat.tracking import registry
    from hypnobeat.tracking.client import connect

    with connect(workspace) as client:
        listed = registry.versions(client)
    if as_json:
        options.print_json(listed)
        return
    if not listed:
        click.echo("No model is registered, so `predict` uses the built-in ones. `hypnobeat study` trains your own.")
    for name, versions in listed.items():
        for entry in versions:
            marks = "".join(f" ({mark})" for mark in ("champion", "simulated") if entry[mark])
            scores = ", ".join(f"{score} {value:.3g}" for score, value in entry["scores"].items())
            click.echo(f"{name} {entry['version']}{marks}: trained on {entry['cohorts']}; {scores}")
            if entry["decision"] and not entry["champion"]:
                click.echo(f"  When it was judged: {entry['decision']}.")


@click.command()
@click.argument("model")
@click.argument("version")
@options.workspace_option()
def promote(model: str, version: str, workspace: Workspace) -> None:
    """Make a version the model's champion, which `predict` uses.

    The VERSION built-in gives the place back to the built-in model.
    """
    from hypnobeat.steps.champion import promote_by_hand

    promote_by_hand(workspace, model, version)
