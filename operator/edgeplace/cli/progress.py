"""Progress of a long command, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click


@contextmanager
def show_progress() -> Iterator[Callable[[str, int, int], None]]:
    """Bars on a terminal. In a log, a line for each tenth of the work."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    def log(label: str, done: int, total: int) -> None:
        if done == 0 or 10 * done // total > 10 * (done - 1) // total:
            click.echo(f"{label}: {done}/{total}", err=True)

    if not sys.stderr.isatty():
        yield log
        return
    with Progress(console=Console(stderr=True), transient=True) as bars:

        def draw(label: str, done: int, total: int) -> None:
            if done == 0:
                bars.add_task(escape(label), total=total)
            bars.update(bars.task_ids[-1], completed=done)

        yield draw
