"""The answer of `fit`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from lossnet.files.network_file import write_network
from lossnet.network.network import Network
from lossnet.render.numbers import roughly
from lossnet.render.output import Output
from lossnet.render.table import KeyFigure, Table
from lossnet.tasks.fit import tables, wording
from lossnet.tasks.fit.evidence import Evidence
from lossnet.tasks.fit.replaying import need
from lossnet.tasks.fit.stays import LawFit
from lossnet.tasks.fit.trust import Supported

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@attrs.frozen(eq=False, repr=False)
class Fit(Output):
    """The `network` that a log gives, how well it matches, and the `warnings` that go with it."""

    network: Network
    warnings: tuple[str, ...]
    _evidence: Evidence
    _supported: Supported | None = None

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write the network, with comments on where its numbers come from. Returns the files."""
        headline, remarks = self.opening()
        opening = [headline, *(each for each in remarks if each not in self.network.notes)]
        comments = wording.comments(self.network, self._evidence, opening, Path(path).name)
        return write_network(self.network, Path(path), overwrite, comments)

    def headline(self) -> str:
        if self._supported:
            return wording.decision(self.network, self._supported)
        return wording.summary(self.network, self._evidence)

    def tables(self) -> Sequence[Table]:
        network, found = self.network, self._evidence
        every = (
            tables.needed(network, self._supported),
            tables.stays(network, found),
            tables.arrivals(network, found),
            tables.routing(found),
            tables.pauses(found),
            tables.replay(network, found),
            tables.left_out(found),
        )
        return [table for table in every if table.rows]

    def to_frame(self, table: str | None = None) -> "pd.DataFrame":
        """The table with this title, or else that of the stays, as a pandas frame."""
        return super().to_frame(tables.STAYS if table is None else table)

    def caveats(self) -> Sequence[str]:
        """The network's notes, less the range, which the headline gives."""
        told = self._supported and self._supported.note(self.network)
        return [note for note in self.network.notes if note != told]

    def remarks(self) -> Sequence[str]:
        return [*self._evidence.notes, *self.workings()]

    def workings(self) -> Sequence[str]:
        network, found = self.network, self._evidence
        summary = [wording.summary(network, found)] if self._supported else []
        return [*summary, *wording.checks(network, found), *wording.method(self._supported)]

    def opening(self) -> tuple[str, Sequence[str]]:
        """A report outlives the terminal that the warnings went to, so it repeats them."""
        return self.headline(), [*self.warnings, *self.remarks()]

    def key_figures(self) -> Sequence[KeyFigure]:
        found, cards = self._evidence, []
        goal = f"to lose {roughly(found.targets[0], True)}"
        if self._supported:
            total, today = self._supported.total, wording.today(self.network)
            label = f"{self.network.server.many} needed"
            cards.append(KeyFigure("servers", total.servers, today, label=label))
            ends = f"{total.low:,} to {total.high:,}"
            has_no_range = total.low == total.high or self._supported.is_least
            cards.append(KeyFigure("the data support", ends, hidden=has_no_range))
        left_out = found.log.rows_left_out
        cards.append(KeyFigure("visits", found.visits))
        cards.append(KeyFigure("rows left out", left_out, hidden=not left_out))
        main = need(found.replays, found.targets[0])
        for name, replayed in (("log", main.log), ("model", main.model)):
            if replayed:
                title = f"servers {goal}, by the {name}"
                cards.append(KeyFigure(title, replayed.servers, hidden=True))
        return cards

    def figures(self) -> dict[str, "Figure"]:
        from lossnet.tasks.fit import figures

        drawn = {
            tables.REPLAY: figures.replay(self.network, self._evidence),
            "Arrivals": figures.arrivals(self._evidence),
            tables.STAYS: figures.stays(self.network, self._evidence),
        }
        return {title: figure for title, figure in drawn.items() if figure}

    def inputs(self) -> Sequence[Table]:
        found = self._evidence
        rows = {"log": found.log.place, **found.settings, "seed": str(found.seed)}
        return [Table("Settings", ("setting", "value"), tuple(rows.items()))]

    def _data(self) -> dict[str, Any]:
        found, log = self._evidence, self._evidence.log

        def law(fit: LawFit) -> dict[str, Any]:
            return {"visits": fit.count, "mean": fit.mean, "cv": fit.cv, "law": fit.law.tag}

        return {
            "network": self.network.name,
            "model": self.network.model,
            "time_unit": log.time_unit,
            "recorded": found.is_recorded,
            "seed": found.seed,
            "rows": log.rows,
            "joined": log.joined,
            "visits": found.visits,
            "left_out": [attrs.asdict(each) for each in log.left_out],
            "span": found.window.span,
            "stations": {
                station.name: law(station.overall)
                | {"load": station.load, "peak": station.peak}
                | {"classes": {log.labels[k]: law(fit) for k, fit in station.by_label.items()}}
                for station in found.stations
            },
            "arrivals": {
                stream.name: {
                    "customers": len(stream.times),
                    "rate": stream.arrivals.rate,
                    "peak_rate": stream.arrivals.peak_rate,
                    "process": stream.arrivals.tag,
                    "pattern": stream.pattern,
                    "burstiness": stream.burstiness,
                    "planned_level": stream.level,
                    "classes": [group.name for group in stream.groups],
                }
                for stream in found.streams
            },
            "routing": [route.to_dict() for route in found.routes],
            "pauses": {name: law(each.overall) for name, each in found.pauses.items()},
            "replay": [
                dict(zip(("max_loss", "log", "model", "log_loss"), row, strict=True))
                for row in tables.replay(self.network, found).rows
            ],
            "servers": self._supported and self._supported.to_dict(),
            "notes": found.notes,
            "warnings": self.warnings,
        }
