"""Commands that look after the store itself."""

import click

from hypnobeat.cli import options
from hypnobeat.console import say
from hypnobeat.workspace import Workspace


@click.command()
@click.argument("cohort", required=False)
@options.workspace_option()
@options.json_option
def migrate(cohort: str | None, workspace: Workspace, as_json: bool) -> None:
    """Rewrite a cohort, or all, in the newest store format, which takes far fewer files.

    Reading needs no migration, and a command that writes migrates first. Until the new files are checked, the old
    ones stay, so the cohort briefly needs twice its space. After a kill, run it again.
    """
    from hypnobeat.steps import migrate as step

    found = step.migrate(workspace, cohort)
    if as_json:
        options.print_json(found)
    options.exit_with(any_failed=bool(found["failed"]), any_usable=bool(found["migrated"] or found["current"]))


@click.command()
@click.argument("cohort")
@click.option("--table", "names", metavar="NAME", multiple=True, help="This table, used or not; may be repeated.")
@click.option("--yes", is_flag=True, help="Do not ask first.")
@options.workspace_option()
@options.json_option
def tidy(cohort: str, names: tuple[str, ...], yes: bool, workspace: Workspace, as_json: bool) -> None:
    """Delete a cohort's sets of features that no stored prediction or result uses.

    It lists them first, since a notebook may use one. The nights and the default features stay, and a command that
    needs a deleted table computes it again.
    """
    from hypnobeat.steps import tidy as step
    from hypnobeat.store.cohort import Cohort

    stored = Cohort.stored(workspace, cohort)
    tables = step.named_tables(stored, names) if names else step.unused_tables(workspace, stored)
    if tables:
        say("\n".join([f"To be deleted from {cohort}:", *(f"  {table}" for table in tables)]))
        if not yes:
            options.confirm("delete these tables")
        step.delete_tables(stored, tables)
    say(f"Tables deleted from {cohort}: {len(tables)}.")
    if as_json:
        options.print_json({"deleted": tables})
