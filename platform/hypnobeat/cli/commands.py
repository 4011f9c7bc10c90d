"""The `hypnobeat` command and its entry point."""

import gc
import inspect
import io
import os
import sys
import warnings

import click

from hypnobeat.cli.options import workspace_option
from hypnobeat.discovery import modules
from hypnobeat.errors import HypnobeatError, describe
from hypnobeat.garbage import collect_garbage_seldom
from hypnobeat.version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="hypnobeat")
@workspace_option(expose=False)
def hypnobeat() -> None:
    """Sleep research on heartbeats: cohorts into Zarr, HRV on Dask, tracked studies and reports.

    Start with `hypnobeat analyze FILE --out DIR`, or `hypnobeat demo`. The exit status is 0 when all is well,
    1 when some records failed and the rest are stored, and 2 for bad usage or nothing usable.
    """


for module in modules(__package__):
    for _, command in inspect.getmembers(module, lambda member: type(member) is click.Command):
        hypnobeat.add_command(command)


def _escape_what_output_cannot_hold() -> None:
    """On Windows, redirected output has a code page that lacks most letters. It stays, since its readers expect it."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.encoding.lower().startswith("utf"):
        sys.stdout.reconfigure(errors="backslashreplace")


def main() -> None:
    collect_garbage_seldom()
    _escape_what_output_cannot_hold()
    debugging = bool(os.environ.get("HYPNOBEAT_DEBUG"))
    if not debugging:
        warnings.simplefilter("ignore")
        os.environ.setdefault("PYTHONWARNINGS", "ignore")
    try:
        hypnobeat()
    except Exception as error:
        if debugging:
            raise
        ours = isinstance(error, HypnobeatError)
        click.echo(f"Error: {describe(error)}" + ("" if ours else "\nSet HYPNOBEAT_DEBUG=1 for a traceback."), err=True)
        sys.exit(2)
    finally:
        # Python would walk through all libraries' objects once more before it exits.
        gc.freeze()
