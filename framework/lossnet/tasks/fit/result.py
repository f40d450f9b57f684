"""The answer of `fit`."""

import functools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from lossnet.core.rounding import significant
from lossnet.files.network_file import write_network
from lossnet.files.network_text import Comments
from lossnet.network.arrivals import Profile
from lossnet.network.network import Network
from lossnet.render.numbers import Cell, roughly
from lossnet.render.output import Output
from lossnet.render.table import KeyFigure, Table
from lossnet.tasks.evaluate.wording import counted
from lossnet.tasks.fit.evidence import Evidence
from lossnet.tasks.fit.replaying import need
from lossnet.tasks.fit.stays import LawFit
from lossnet.tasks.fit.trust import Supported

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPLAY = "The log beside the model"
_MOST_ROWS_SHOWN = 15  # on a terminal
_short = functools.partial(significant, digits=4)


@attrs.frozen(eq=False, repr=False)
class Fit(Output):
    """The `network` that a log gives, how well it matches, and the `warnings` that go with it."""

    network: Network
    warnings: tuple[str, ...]
    _evidence: Evidence
    _supported: Supported | None = None

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write the network, with comments on where its numbers come from. Returns the files."""
        return write_network(self.network, Path(path), overwrite, self._comments(Path(path).name))

    def headline(self) -> str:
        log, dates = self._evidence.log, self._evidence.dates()
        when = f", from {dates[0]} to {dates[1]}," if dates else ""
        verb = "Recorded" if self._evidence.is_recorded else "Fitted"
        stations, classes = len(self.network.stations), len(self.network.classes)
        return (
            f"{verb} {len(log.stay):,} visits{when} as {counted(stations, 'stations')} "
            f"and {classes:,} {'class' if classes == 1 else 'classes'}."
        )

    def tables(self) -> Sequence[Table]:
        tables = self._stays(), self._arrivals(), self._replay(), self._left_out()
        return [table for table in tables if table.rows]

    def remarks(self) -> Sequence[str]:
        return [*self._verdict(), *self._evidence.notes]

    def opening(self) -> tuple[str, Sequence[str]]:
        """A report outlives the terminal that the warnings went to, so it repeats them."""
        return self.headline(), [*self.remarks(), *self.warnings]

    def key_figures(self) -> Sequence[KeyFigure]:
        found = self._evidence
        cards = [
            KeyFigure("visits", len(found.log.stay)),
            KeyFigure("rows left out", found.log.rows - len(found.log.stay)),
        ]
        main = need(found.replays, found.targets[0])
        for name, replayed in (("log", main.log), ("model", main.model)):
            if replayed:
                title = f"servers to lose {roughly(main.target, True)}, by the {name}"
                cards.append(KeyFigure(title, replayed.servers))
        return cards

    def figures(self) -> dict[str, "Figure"]:
        from lossnet.tasks.fit import figures

        drawn = {
            REPLAY: figures.replay(self._evidence),
            "Arrivals": figures.arrivals(self._evidence),
            "Stays": figures.stays(self._evidence),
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
            "visits": len(log.stay),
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
                    "classes": [group.name for group in stream.groups],
                }
                for stream in found.streams
            },
            "replay": [
                dict(zip(("max_loss", "log", "model", "log_loss"), row, strict=True))
                for row in self._replay().rows
            ],
            "servers": self._supported and attrs.asdict(self._supported.total),
            "notes": found.notes,
            "warnings": self.warnings,
        }

    def _stays(self) -> Table:
        log, rows = self._evidence.log, list[tuple[Cell, ...]]()

        def law(fit: LawFit) -> tuple[Cell, ...]:
            return fit.count, _short(fit.mean), round(fit.cv, 3), fit.law.tag

        for station in self._evidence.stations:
            rows.append((station.name, *law(station.overall), _short(station.load), station.peak))
            for label, fit in station.by_label.items():
                rows.append((f"{station.name}: {log.labels[label]}", *law(fit), None, None))
        mean = f"mean ({log.time_unit}s)" if log.time_unit else "mean"
        return Table(
            "Stays",
            ("station", "visits", mean, "cv", "law", "mean in service", "most in service"),
            tuple(rows),
            note="cv is the standard deviation over the mean. A class is listed where its stays "
            "differ from the others'.",
        )

    def _arrivals(self) -> Table:
        unit, streams = self._evidence.log.time_unit, self._evidence.streams
        rows: list[dict[str, Cell]] = [
            {
                "stream": stream.name,
                "customers": len(stream.times),
                f"per {unit}" if unit else "rate": _short(stream.arrivals.rate),
                "at the peak": _short(stream.arrivals.peak_rate),
                "process": stream.describe(),
                "burstiness": significant(stream.burstiness, 2),
            }
            for stream in streams
        ]
        largest = sorted(range(len(rows)), key=lambda row: -len(streams[row].times))
        return Table.of(
            "Arrivals",
            rows,
            note="Burstiness is the variance of counts over their mean, beyond any pattern. It is "
            "1 for purely random arrivals.",
            highlights=tuple(largest[:_MOST_ROWS_SHOWN]) if len(rows) > _MOST_ROWS_SHOWN else (),
            highlighted="largest",
        )

    def _replay(self) -> Table:
        columns = ("to lose at most", "log needs", "model needs", "which in the log lose")
        rows = tuple(
            (
                each.target,
                each.log.servers if each.log else None,
                each.model.servers if each.model else None,
                significant(each.model.log, 3) if each.model else None,
            )
            for each in self._evidence.needs()
        )
        note = "Servers in all, replaying the log and simulating the fitted model."
        return Table(REPLAY, columns, rows, frozenset(columns[::3]), note=note)

    def _left_out(self) -> Table:
        rows = tuple(
            (each.reason, each.rows, str(each.first_row), each.example or None)
            for each in self._evidence.log.left_out
        )
        return Table("Rows left out", ("reason", "rows", "first at row", "which has"), rows)

    def _verdict(self) -> Iterator[str]:
        main = need(self._evidence.replays, self._evidence.targets[0])
        if main.log and main.model:
            shared = ", shared out by load and peak," if len(self.network.stations) > 1 else ""
            yield (
                f"To lose at most {roughly(main.target, True)} of all customers, the log needs "
                f"{main.log.servers:,} servers{shared} and the fitted model {main.model.servers:,}."
            )
        streams = self._evidence.streams
        if not self._evidence.is_recorded and any(
            s.pattern and s.burstiness > 1.5 for s in streams
        ):
            yield (
                "Arrivals vary around their pattern more than a profile can show, which makes the "
                "model optimistic. To size on the log itself, fit with --recorded."
            )

    def _comments(self, file: str) -> Comments:
        found, log = self._evidence, self._evidence.log
        left_out = [f"Rows left out, {each.reason}: {each.rows:,}" for each in log.left_out]
        settings = ", ".join(f"{key} = {value}" for key, value in found.settings.items())
        comments: dict[tuple[str, ...], Sequence[str]] = {
            (): [
                self.headline(),
                f"From {Path(log.place).name}, with {settings}.",
                *left_out,
                *self.opening()[1],
                f"Next: lossnet optimise {file}",
            ],
            ("stations",): ["Add each station's cost (default 1), and its capacity today."],
            ("classes",): ["max_loss is the largest fraction that may be lost. Or give a reward."],
        }
        for station in found.stations:
            fit = station.overall
            summary = f"{fit.count:,} visits, mean {_short(fit.mean):g}, cv {fit.cv:.3f}"
            comments["stations", station.name] = [f"{summary}, at most {station.peak:,} at once."]
        for stream in () if found.is_recorded else found.streams:
            summary = f"{len(stream.times):,} arrivals: {stream.describe()}."
            if isinstance(profile := stream.arrivals, Profile) and log.origin and log.day:
                hours = profile.period / len(profile.rates) / log.day * 24
                start = "midnight" if stream.pattern == "daily" else "Monday 00:00"
                summary += f" Each rate holds for {hours:g} h, from {start}."
            comments["classes" if len(stream.groups) == 1 else "sources", stream.name] = [summary]
        return comments
