"""Where a command's answer goes."""

import shlex
import sys
from pathlib import Path

import attrs

from lossnet.cli.terminal import complain, display, print_in_utf8
from lossnet.render.export import require_exportable
from lossnet.render.output import Output


@attrs.frozen
class Destination:
    """Make it before the work starts, so that a bad path is refused at once."""

    as_json: bool
    report: Path | None = None
    export: Path | None = None
    force: bool = False

    def __attrs_post_init__(self) -> None:
        if self.report:
            from lossnet.render.pages import require_reportable

            require_reportable(self.report, self.force)
        if self.export:
            require_exportable(self.export, self.force)

    def send(self, output: Output) -> None:
        """Print first, so a file that fails loses no answer; and a closed pipe loses no file."""
        try:
            if self.as_json:
                print_in_utf8()
                print(output.to_json(), flush=True)
            else:
                display(output)
        finally:
            self._write(output)

    def _write(self, output: Output) -> None:
        if self.export:
            output.export(self.export, overwrite=self.force)
            complain(str(self.export), "Tables")
        if self.report:
            from lossnet.render.pages import write_report

            write_report(output, self.report, self.force, _command())
            complain(str(self.report), "Report")


def _command() -> str | None:
    """What was typed, unless another program is calling."""
    program = Path(sys.argv[0])
    is_lossnet = program.stem == "lossnet" or program.match("lossnet/__main__.py")
    return shlex.join(["lossnet", *sys.argv[1:]]) if is_lossnet else None
