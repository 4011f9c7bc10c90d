"""Messages and progress bars. They go to standard error, which leaves standard output to results."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

from hypnobeat.turns import SharedContext

T = TypeVar("T")


@cache
def _console() -> Any:
    from rich.console import Console

    # Markup is off because messages quote users' names.
    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(message: str) -> None:
    _console().print(message)


def warn(message: str) -> None:
    """A doubt that does not stop the answer: a line for people, and a warning for programs."""
    say(f"Warning: {message}")
    warnings.warn(message, stacklevel=3)


def say_reasons(heading: str, reasons: Mapping[str, str], limit: int = 50) -> None:
    if reasons:
        lines = [f"  {name}: {reason}" for name, reason in sorted(reasons.items())[:limit]]
        if len(reasons) > limit:
            lines.append(f"  and {len(reasons) - limit:,} more.")
        say("\n".join([f"{heading}:", *lines]))


def say_doubts(doubts: Mapping[str, str], limit: int = 10) -> None:
    """A warning for each night that has a doubt."""
    doubted = sorted((name, doubt) for name, doubt in doubts.items() if doubt)
    for name, doubt in doubted[:limit]:
        say(f"Warning: {name}: {doubt}.")
    if len(doubted) > limit:
        say(f"Warning: {len(doubted) - limit:,} more nights are in doubt. The column `doubt` says why.")


def nights_text(count: int) -> str:
    return "1 night" if count == 1 else f"{count:,} nights"


def names_text(names: Sequence[str], limit: int = 5) -> str:
    """The first few names, and the number of the others."""
    shown = ", ".join(names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit:,} more"


def progress(items: Iterable[T], label: str, total: int) -> Iterator[T]:
    """Yield `items`, with a bar on a terminal."""
    if not _console().is_terminal:
        yield from items
        return
    with _bars() as bars:
        bar = bars.add_task(label, total=total)
        try:
            for item in items:
                yield item
                bars.advance(bar)
        finally:
            bars.remove_task(bar)


@SharedContext
def _bars() -> Any:
    """A terminal has room for one display, in which each step that is under way has a bar."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    return Progress(*columns, console=_console(), transient=True, redirect_stdout=False)
