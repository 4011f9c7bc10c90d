"""The templates of the pages."""

from collections.abc import Iterator
from typing import Any

import jinja2

from hypnobeat.version import __version__


def fill(template: str, **values: Any) -> str:
    return "".join(fill_in_parts(template, **values))


def fill_in_parts(template: str, **values: Any) -> Iterator[str]:
    """For a page that grows with a cohort, and so should never be in memory whole."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hypnobeat.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).generate(version=__version__, **values)
