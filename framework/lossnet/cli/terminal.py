"""Answers on standard output; progress and complaints on standard error."""

import contextlib
import io
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from lossnet.core.text import one_line, printable
from lossnet.render.output import Output
from lossnet.render.table import Table

if TYPE_CHECKING:
    from rich.console import Console
    from rich.text import Text

_QUIET_SECONDS = 1.0  # a short run needs no progress
_LOG_SECONDS = 10.0
_LEAST_TO_FORECAST = 0.05
_WIDEST = 1_000_000


def complain(message: str, label: str) -> None:
    print(f"{label}: {printable(message)}", file=sys.stderr)


def print_in_utf8() -> None:
    """Make standard output UTF-8, as JSON and TOML must be, whatever the locale's encoding."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")


def display(output: Output) -> None:
    """A terminal gets what fits it. A pipe or a file gets every row and sentence on one line."""
    from rich.console import Console
    from rich.text import Text

    console = Console(width=None if sys.stdout.isatty() else _WIDEST)
    headline = Text(printable(output.headline()), "bold")
    lines = list(headline.wrap(console, console.width))
    for table in output.tables():
        lines += [Text(), *_table_lines(table, console)]
    lines.append(Text())
    if sys.stdout.isatty() and len(lines) > console.height:  # the headline has scrolled away
        lines += headline.wrap(console, console.width)
    for remark in output.remarks():
        first, *rest = Text(printable(remark)).wrap(console, console.width - 2)
        lines += [first, *(Text("  ") + line for line in rest)]
    _print(lines, console)


def _table_lines(table: Table, console: "Console") -> Iterator["Text"]:
    """Cells go in as plain text, so brackets in a name are never read as markup."""
    from rich.text import Text

    from lossnet.cli.grids import lay_out

    shown = table.abridged() if sys.stdout.isatty() else table
    yield from Text(printable(shown.title), "bold").wrap(console, console.width)
    yield from lay_out(shown, console)
    if shown is not table:
        yield Text("For every row, add --export FILE.csv, or pipe to `less -S`.", "dim")


def _print(lines: Sequence["Text"], console: "Console") -> None:
    for line in lines:
        line.rstrip()
        if sys.stdout.isatty():
            console.print(line, soft_wrap=True)
        else:
            print(line.plain)
    sys.stdout.flush()


class Progress:
    """What a long run has got to. Any thread may call `advance` or `say`."""

    def __init__(self, task: str) -> None:
        self.task, self.done, self.detail = task, 0.0, ""

    def advance(self, fraction: float) -> None:
        self.done += fraction

    def say(self, detail: str) -> None:
        self.detail = detail

    def line(self, seconds: float) -> str:
        share, clock = f"{min(self.done, 1):.0%}" if self.done else "", _duration(seconds)
        if _LEAST_TO_FORECAST <= self.done < 1 - 1e-9:
            clock += f", about {_duration(seconds * (1 - self.done) / self.done)} left"
        return one_line("  ".join(filter(None, (self.task, share, clock, self.detail))))


def _duration(seconds: float) -> str:
    return f"{max(seconds, 1):.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


@contextlib.contextmanager
def progress(task: str) -> Iterator[Progress]:
    """Show a line that updates itself on a terminal, and an occasional one in a log."""
    state, finished, began = Progress(task), threading.Event(), time.perf_counter()

    def watch() -> None:
        if not sys.stderr.isatty():
            while not finished.wait(_LOG_SECONDS):
                print(state.line(time.perf_counter() - began), file=sys.stderr, flush=True)
        elif not finished.wait(_QUIET_SECONDS):
            from rich.console import Console
            from rich.text import Text

            with Console(stderr=True).status("") as status:
                while not finished.wait(0.1):
                    line = state.line(time.perf_counter() - began)
                    status.update(Text(line, no_wrap=True, overflow="ellipsis"))

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield state
    finally:
        finished.set()
        watcher.join()
