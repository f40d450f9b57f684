"""Which of the files that were chosen together is the one to open."""

from collections.abc import Sequence
from pathlib import Path

from lossnet.core.errors import InputError, some_of
from lossnet.files.assembly import MOST_BYTES, PARTS, WORKBOOKS, split_name
from lossnet.files.logs.rows import MOST_LOG_BYTES
from lossnet.files.network_file import LANGUAGES
from lossnet.files.sheets import ZIP, folded, open_sheet
from lossnet.files.text import read_bytes

_NETWORK_HEADINGS = {"cost", "capacity", "servicemean", "path", "arrivalsrate", "value"}


def main_file(files: Sequence[Path], encoding: str | None = None) -> tuple[Path, bool]:
    """The file, and whether it is a network rather than a log or a table of zones."""
    if len(files) == 1:
        return files[0], _is_network(files[0], encoding)
    for found in (
        [file for file in files if file.suffix.lower() in LANGUAGES],
        [file for file in files if _is_network_workbook(file)],
        [file for file in files if split_name(file)[1] == "stations"],
        [file for file in files if split_name(file)[1] == "network"],
    ):
        if len(found) == 1:
            return found[0], True
        if found:
            raise InputError(f"{some_of(map(str, found))}: each is a network. Choose one.")
    raise InputError(
        f"{some_of(map(str, files))}: none is a network file. Choose one log or table, "
        "or a network with the tables that it names."
    )


def _is_network(file: Path, encoding: str | None) -> bool:
    """Part of one counts, so that its reader can ask for the rest."""
    if file.suffix.lower() in LANGUAGES or _is_network_workbook(file):
        return True
    if split_name(file, PARTS)[1] in (None, "zones"):
        return False
    # The name is not enough: fire-stations.csv may hold travel times, and classes.csv a log.
    header = open_sheet(file, MOST_LOG_BYTES, (), encoding, check_formulas=False).header
    return not _NETWORK_HEADINGS.isdisjoint(map(folded, header))


def _is_network_workbook(file: Path) -> bool:
    if file.suffix.lower() not in WORKBOOKS:
        return False
    from lossnet.files.workbooks import Workbook

    content = read_bytes(file, MOST_LOG_BYTES)
    # A network is small, and a large log takes seconds to open.
    if len(content) > MOST_BYTES or not content.startswith(ZIP):
        return False
    titles = set(map(folded, Workbook(content, file, MOST_LOG_BYTES).titles))
    return bool(titles & {"stations", "zones"} and titles & {"classes", "network"})
