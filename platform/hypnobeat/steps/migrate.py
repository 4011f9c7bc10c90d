"""Bringing cohorts to the newest store format."""

from typing import Any

from hypnobeat.console import say
from hypnobeat.schema import FORMAT_VERSION
from hypnobeat.store.cohort import Cohort, stored_cohorts
from hypnobeat.store.files import StoreError
from hypnobeat.workspace import Workspace


def migrate(workspace: Workspace, name: str | None) -> dict[str, Any]:
    """Migrate the named cohort, or all. One that fails stays as it was, and does not stop the others."""
    cohorts = stored_cohorts(workspace) if name is None else [Cohort.stored(workspace, name)]
    if not cohorts:
        say("No cohort is stored, so there is nothing to migrate.")
    found: dict[str, Any] = {"migrated": [], "current": [], "failed": {}}
    for cohort in cohorts:
        try:
            state = "migrated" if _migrate_if_needed(cohort) else "current"
        except StoreError as error:
            found["failed"][cohort.name] = str(error)
            say(f"Error in {cohort.name}: {error}")
            continue
        found[state].append(cohort.name)
        say(f"{cohort.name} has format {FORMAT_VERSION} {'now' if state == 'migrated' else 'already'}.")
    return found


def _migrate_if_needed(cohort: Cohort) -> bool:
    if not cohort.needs_migration():
        return False
    with cohort.lock(migrate=False):
        # Another writer may have migrated it while this one waited.
        if cohort.needs_migration():
            cohort.migrate()
    return True
