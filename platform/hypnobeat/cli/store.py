"""Commands that look after the store itself."""

import click

from hypnobeat.cli import options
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
    if found["failed"]:
        raise SystemExit(1 if found["migrated"] or found["current"] else 2)
