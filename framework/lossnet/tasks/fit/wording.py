"""The sentences of a fit, for the terminal, the report and the comments in the network's file."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from lossnet.files.network_text import Comments
from lossnet.network.arrivals import Profile
from lossnet.network.network import Network
from lossnet.render.numbers import roughly
from lossnet.tasks.fit.evidence import Evidence
from lossnet.tasks.fit.replaying import need
from lossnet.tasks.fit.tables import short
from lossnet.tasks.fit.trust import Supported, lose

_STEPS = (
    "first and next are the probabilities of each step, and what next leaves over departs. A step "
    "is at the station of its name, and one with at = [] is a pause."
)


def today(network: Network) -> int | None:
    """The servers that there are in all, if every station's are known."""
    counts = [each.today for each in network.decisions if each.today is not None]
    return int(sum(counts)) if len(counts) == len(network.decisions) else None


def decision(network: Network, supported: Supported) -> str:
    now = today(network)
    beside = "" if now is None else f" Today there {'is' if now == 1 else 'are'} {now:,}."
    return supported.sentence(network) + beside


def summary(network: Network, evidence: Evidence) -> str:
    """What was fitted."""
    dates, stations, classes = evidence.dates(), len(evidence.stations), len(network.classes)
    verb = "Recorded" if evidence.is_recorded else "Fitted"
    where = f" to {network.station.count(stations)}" if stations > 1 else ""
    kinds = f", in {classes:,} classes" if classes > 1 else ""
    when = f", from {dates[0]} to {dates[1]}" if dates else ""
    return f"{verb} {evidence.visits:,} visits{where}{kinds}{when}."


def checks(network: Network, evidence: Evidence) -> Iterator[str]:
    """How well the model stands in for the log."""
    main = need(evidence.replays, evidence.targets[0])
    if main.log and main.model and not evidence.has_trend:
        shared = ", shared out by load and peak," if len(evidence.stations) > 1 else ""
        yield (
            f"As a check, to {lose(network)} at most {roughly(main.target, True)} of all "
            f"{network.customer.many}, a replay of the log needs "
            f"{network.server.count(main.log.servers)}{shared} and a short run of the fitted model "
            f"{main.model.servers:,}."
        )


def method(supported: Supported | None) -> Iterator[str]:
    if supported:
        yield (
            "The range allows for chance in the log, found by resampling it in blocks, and for "
            "busy spells that the model may have missed. It does not allow for a change in demand."
        )


def comments(network: Network, evidence: Evidence, opening: Sequence[str], file: str) -> Comments:
    log = evidence.log
    left_out = [
        f"Rows left out, {each.reason}: {each.rows:,}"
        + (f", perhaps {roughly(each.load, True)} of the load" if each.load else "")
        for each in log.left_out
    ]
    settings = ", ".join(f"{key} = {value}" for key, value in evidence.settings.items())
    missing = "" if today(network) else ", and its capacity today"
    lines: dict[tuple[str, ...], Sequence[str]] = {
        (): [
            *opening,
            f"From {Path(log.place).name}, with {settings}.",
            *left_out,
            f"Next: lossnet optimise {file}",
        ],
        ("stations",): [f"Add each {network.station.one}'s cost (default 1){missing}."],
        ("classes",): ["max_loss is the largest fraction that may be lost. Or give a reward."],
    }
    if evidence.routes and not evidence.is_recorded:
        lines["classes",] = [*lines["classes",], _STEPS]
    for name in network.stations.keys() - set(log.stations):
        lines["stations", name] = ["Where customers are between two visits. It is never full."]
    for station in evidence.stations:
        fit = station.overall
        summary = f"{fit.count:,} visits, mean {short(fit.mean):g}, cv {fit.cv:.3f}"
        lines["stations", station.name] = [f"{summary}, at most {station.peak:,} at once."]
    for stream in () if evidence.is_recorded else evidence.streams:
        summary = f"{len(stream.times):,} arrivals: {stream.describe()}."
        if isinstance(profile := stream.arrivals, Profile) and log.origin and log.day:
            hours = profile.period / len(profile.rates) / log.day * 24
            start = "midnight" if math.isclose(profile.period, log.day) else "Monday 00:00"
            summary += f" Each rate holds for {hours:g} h, from {start}."
            if profile.seasons:
                summary += " The seasons are the months, from January."
        is_own = len(stream.groups) == 1
        lines[("classes", stream.groups[0].name) if is_own else ("sources", stream.name)] = [
            summary
        ]
    return lines
