"""Answers on standard output; progress and complaints on standard error."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

from lossnet.output import Output, Table, printable

_QUIET_SECONDS = 1.0  # a short run needs no progress
_LOG_SECONDS = 10.0
_WIDEST = 10_000


def complain(message: str, label: str) -> None:
    print(f"{label}: {printable(message)}", file=sys.stderr)


def display(output: Output) -> None:
    print(printable(output.headline()))
    for table in output.tables():
        print()
        display_table(table)
    print()
    for remark in output.remarks():
        print(printable(remark))


def display_table(table: Table) -> None:
    """Cells go in as plain text, so brackets in a name are never read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for number, name in enumerate(table.columns):
        is_text = all(isinstance(row[number], str) for row in table.rows)
        grid.add_column(
            Text(printable(name)), justify="left" if is_text else "right", overflow="fold"
        )
    for cells in table.text_rows():
        grid.add_row(*(Text(printable(cell)) for cell in cells))
    console = Console(width=None if sys.stdout.isatty() else _WIDEST)
    console.print(Text(printable(table.title), style="bold"))
    console.print(grid)


class Progress:
    """What a long run has got to. Any thread may call `advance` or `say`."""

    def __init__(self, task: str) -> None:
        self.task, self.done, self.detail = task, 0.0, ""

    def advance(self, fraction: float) -> None:
        self.done += fraction

    def say(self, detail: str) -> None:
        self.detail = detail

    def line(self, seconds: float) -> str:
        share = f"{min(self.done, 1):.0%}" if self.done else ""
        return printable(
            "  ".join(filter(None, (self.task, share, self.detail, f"{seconds:.0f} s")))
        )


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
                    status.update(Text(state.line(time.perf_counter() - began)))

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield state
    finally:
        finished.set()
        watcher.join()
