"""The answer of `lossnet check-plugin`."""

import collections
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from lossnet import discovery, registry
from lossnet.components import Component
from lossnet.errors import InputError, LossnetError, echo, suggest
from lossnet.output import RESULT_FORMAT, Output, Table
from lossnet.testing import checks_for
from lossnet.testing.verdicts import NotApplicable


@attrs.frozen
class Finding:
    """`status` is "passed", "failed" or "skipped", and `detail` says why."""

    component: str
    check: str
    status: str
    detail: str = ""


@attrs.frozen
class Conformance(Output):
    name: str
    findings: tuple[Finding, ...]

    @property
    def passed(self) -> bool:
        return all(finding.status != "failed" for finding in self.findings)

    def headline(self) -> str:
        counts = collections.Counter(finding.status for finding in self.findings)
        tally = ", ".join(f"{counts[s]} {s}" for s in ("failed", "passed", "skipped") if counts[s])
        return f"{self.name} {'passes' if self.passed else 'fails'} its checks: {tally}"

    def tables(self) -> list[Table]:
        rows: dict[str, list[tuple[str, str]]] = {}
        for each in self.findings:
            reason = f": {each.detail}" if each.status == "skipped" else ""
            rows.setdefault(each.component, []).append((each.check, each.status + reason))
        return [Table(title, ("check", "result"), tuple(found)) for title, found in rows.items()]

    def remarks(self) -> list[str]:
        failures = (each for each in self.findings if each.status == "failed")
        return [f"{each.component}, {each.check}: {each.detail}" for each in failures]

    def to_dict(self) -> dict[str, Any]:
        checks = [attrs.asdict(finding) for finding in self.findings]
        return {"format": RESULT_FORMAT, "name": self.name, "passed": self.passed, "checks": checks}


def find(name: str) -> tuple[list[Component], list[Finding]]:
    """The components with this name, KIND/NAME or package, and what kept others from loading."""
    word, _, bare = name.rpartition("/")
    kinds = [registry.kind_named(word)] if word else list(registry.KINDS)
    entries = [entry for kind in kinds for entry in registry.entries(kind).values()]
    wanted = _folded(bare)
    found = [e for e in entries if wanted in (_folded(e.component.name), _folded(e.package))]
    packages = {wanted, *(_folded(e.package) for e in found if e.package != discovery.HOST)}
    faults = [
        Finding(f"plugin {plugin.name}", "loads", "failed", message)
        for message, plugin in discovery.faults.items()
        if _folded(plugin.name) == wanted or _folded(plugin.package) in packages
    ]
    if not found and not faults:
        known = [each for entry in entries for each in (entry.component.name, entry.package)]
        raise InputError(
            f"No component or package is called {echo(bare)}. Install it first, with "
            f"`pip install -e FOLDER`. {suggest(bare, known)}"
        )
    return [entry.component() for entry in found], faults


def _folded(name: str) -> str:
    return name.strip().casefold().replace("_", "-")


def run_checks(component: Component) -> Iterator[Finding]:
    title = f"{registry.KINDS[component.kind]} {component.name}"
    for check in checks_for(component):
        status, detail = "passed", ""
        try:
            check(component)
        except NotApplicable as reason:
            status, detail = "skipped", str(reason)
        except (Exception, SystemExit) as error:
            status, detail = "failed", _explain(error)
        yield Finding(title, check.__name__.removeprefix("check_"), status, detail)


def _explain(error: BaseException) -> str:
    """A crash is given its place, since the one who reads this wrote the code."""
    if isinstance(error, AssertionError | LossnetError) and str(error):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    libraries = {Path(__file__).parents[1], Path(np.__file__).parent}
    theirs = [frame for frame in frames if libraries.isdisjoint(Path(frame.filename).parents)]
    last = (theirs or frames)[-1]
    place = f"in {last.name}, {Path(last.filename).name} line {last.lineno}"
    return f"{type(error).__name__}: {error} ({place})"
