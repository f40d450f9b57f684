"""Answers on standard output; progress and complaints on standard error."""

import contextlib
import io
import sys
import threading
import time
from collections.abc import Iterable, Iterator

from lossnet.core.text import one_line, printable
from lossnet.render.output import Output

_QUIET_SECONDS = 1.0  # a short run needs no progress
_LOG_SECONDS = 10.0  # between lines of progress in a log: sooner news against a longer log
_LEAST_TO_FORECAST = 0.05  # the share done before the time left is shown: earlier is more erratic
_WIDEST = 1_000_000


def complain(message: str, label: str) -> None:
    """Print `label: message` on standard error."""
    print(f"{label}: {printable(message)}", file=sys.stderr)


def print_in_utf8() -> None:
    """Make standard output UTF-8, as JSON and TOML must be, whatever the locale's encoding."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")


def display(output: Output) -> None:
    """A terminal gets what fits it. A pipe or a file gets every row and sentence on one line."""
    from rich.console import Console
    from rich.text import Text

    from lossnet.cli.grids import lay_out

    is_terminal = sys.stdout.isatty()
    console = Console(width=None if is_terminal else _WIDEST)
    headline = Text(printable(output.headline()), "bold")

    def paragraphs(sentences: Iterable[str]) -> Iterator[Text]:
        for sentence in filter(None, sentences):
            first, *rest = Text(printable(sentence)).wrap(console, console.width - 2)
            yield from (first, *(Text("  ") + line for line in rest))

    notes = (f"Note: {caveat}" for caveat in output.caveats())
    top = [*headline.wrap(console, console.width), *paragraphs([output.outcome(), *notes])]
    lines = list(top)
    for table in (each.for_readers() for each in output.tables() if not each.is_hidden):
        shown = table.abridged() if is_terminal else table
        title = Text(printable(shown.title), "bold")  # as Text, so brackets are never markup
        lines += [Text(), *title.wrap(console, console.width), *lay_out(shown, console)]
        if shown is not table:
            lines.append(Text("For every row, add --export FILE.csv, or pipe to `less -S`.", "dim"))
    lines.append(Text())
    if is_terminal and len(lines) > console.height:  # the headline has scrolled away
        lines += top
    lines += paragraphs(output._without_caveats(output.remarks()))
    for line in lines:
        line.rstrip()
        if is_terminal:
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
