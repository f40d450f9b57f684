"""What a pathway reports about one allocation, beyond the measures of any loss model."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Bools, Floats, Measured, Ratio, Tallies, Target
from lossnet_plugins.pathway import stability
from lossnet_plugins.pathway.queues import Queues, queues_of

Row = dict[str, Any]


def with_waiting(
    measured: Measured, network: Network, allocation: Floats, tallies: Tallies
) -> Measured:
    """The measures of a loss model, with those of queues and held servers added."""
    queues, everybody = queues_of(network), measured["overall"][""]
    layout, steps, time = queues.layout, queues.steps, tallies["time"]
    burst = getattr(everybody["loss"], "burst", None)
    episode = _episode(queues, burst)
    may_wait = queues.by_class(queues.may_wait)
    may_lose = queues.by_class(queues.may_lose_with(allocation))
    may_give_up = queues.by_class(queues.may_give_up)

    def add(row: Row, chosen: slice) -> None:
        def total(key: str) -> Floats:
            return np.asarray(tallies[key][:, chosen].sum(axis=1))

        def share(key: str, is_possible: Bools) -> Ratio:
            return Ratio(total(key), arrived, burst if is_possible[chosen].any() else None, most=1)

        arrived, can_wait = total("arrived"), may_wait[chosen].any()
        unseen = episode * can_wait * (total("wait") == 0).mean()
        row["abandoned"] = share("abandoned", may_give_up)
        row["waited"] = share("waited", may_wait)
        row["wait"] = Ratio(total("wait"), arrived, episode=unseen)
        if not may_lose[chosen].any():
            row["loss"] = share("lost", may_lose)
        if can_wait and "response" in row:
            trips = layout.travel[layout.first[:-1][chosen][0] : layout.first[1:][chosen][-1]]
            unseen += (burst or 1) * np.ptp(trips)
            row["response"] = Ratio(total("travel"), arrived - total("lost"), episode=unseen)

    add(everybody, slice(None))
    for p, part in enumerate(measured.get("parts", {}).values()):
        if not may_lose.any():
            part["loss"] = Ratio(tallies["part_lost"][:, p], tallies["part_arrived"][:, p], most=1)
        if "part_wait" in tallies:
            came, wait, waited = (tallies[f"part_{x}"][:, p] for x in ("arrived", "wait", "waited"))
            part["wait"] = Ratio(wait, came, episode=episode * (wait == 0).mean())
            part["waited"] = Ratio(waited, came, burst if may_wait.any() else None, most=1)
    classes: list[Row] = list(measured["classes"].values())
    for k, row in enumerate(classes):
        add(row, slice(k, k + 1))
        row["blocking"] = tuple(
            attrs.evolve(each, burst=None) if steps.is_unlimited[s] else each
            for each, s in zip(row["blocking"], layout.station[layout.visits(k)], strict=True)
        )
    may_be_held = queues.holding.any(axis=0) & (steps.servers(allocation) > 0)
    for s, row in enumerate(measured["stations"].values()):
        held = tallies["held"][:, s]
        row["occupancy"] = Ratio(tallies["busy"][:, s], time)
        row["held"] = Ratio(held, time, episode=episode * may_be_held[s] * (held == 0).mean())
        if steps.is_unlimited[s]:
            row["blocking"], row["utilisation"] = _exactly(0), _NO_VALUE
    for look in measured.get("timeline", {}).values():
        look["full"] = _replaced(look["full"], steps.is_unlimited, _exactly(0))
    is_endless = stability.endless(network, allocation, tallies)
    if is_endless.any():
        _mark_endless(measured, queues, steps.servers(allocation), is_endless, tallies)
    return measured


def with_unseen_waits(network: Network, targets: Sequence[Target], attained: Ratio) -> Ratio:
    """What the targets limit, with room in each wait's interval for waits that no run saw."""
    if not any(target.measure == "wait" for target in targets):
        return attained
    queues = queues_of(network)
    may_wait: dict[str | None, bool] = {None: bool(queues.may_wait.any())}
    may_wait.update(zip(network.classes, queues.by_class(queues.may_wait), strict=True))
    is_wait = [target.measure == "wait" and may_wait[target.row] for target in targets]
    unseen = _episode(queues, attained.burst) * (attained.numerator == 0).mean(axis=0)
    return attrs.evolve(attained, episode=np.where(is_wait, unseen, np.nan))


def _episode(queues: Queues, burst: float | None) -> float:
    """A generous total for the waits while a rarely full station stays full: a stay for each."""
    return float((burst or 1) * queues.stay[queues.may_wait].max(initial=0))


def _exactly(value: float) -> Ratio:
    return Ratio(np.array([value], float), np.ones(1))


_NO_VALUE = Ratio(np.zeros(1), np.zeros(1))


def _replaced(by_station: Any, chosen: Bools, value: Ratio) -> tuple[Ratio, ...]:
    return tuple(value if is_in else each for each, is_in in zip(by_station, chosen, strict=True))


def _mark_endless(
    measured: Measured, queues: Queues, servers: Floats, is_endless: Bools, tallies: Tallies
) -> None:
    """Remove the figures that depend on the run's length, and keep those that settle anyway."""
    classes, stations = queues.by_class(is_endless), np.zeros(len(servers), bool)
    # A run with a deadlock averages the times before and after it, wherever its customers go.
    jammed = queues.by_class(tallies["deadlocked"].any(axis=0) & queues.may_deadlock(servers))
    while jammed.any():
        stations |= queues.pool[jammed[queues.steps.owner]].any(axis=0)
        sharing = queues.pool @ (stations & ~queues.steps.is_unlimited)
        if ((wider := jammed | queues.by_class(sharing)) == jammed).all():
            break
        jammed = wider
    rows: list[Row] = [measured["overall"][""]]
    for group, chosen in (("classes", classes | jammed), ("stations", stations)):
        rows += [row for row, is_in in zip(measured[group].values(), chosen, strict=True) if is_in]
    for row in rows:
        for key, value in row.items():
            if key != "on_duty":
                row[key] = (_NO_VALUE,) * len(value) if isinstance(value, tuple) else _NO_VALUE
    for part in measured.get("parts", {}).values():
        part.update({key: _NO_VALUE for key, value in part.items() if isinstance(value, Ratio)})
        part["occupancy"] = _replaced(part["occupancy"], stations, _NO_VALUE)
    is_piling_up = queues.holding[is_endless].any(axis=0) & queues.steps.is_unlimited
    # A run only nears full use, slowly if the overload is slight. A log ends before it does.
    is_full = queues.pool[is_endless & (queues.reserve == 0)].any(axis=0) & (servers > 0)
    # With shifts, work runs past their ends, so full use has no known value.
    is_full &= ~stations & (not queues.has_end and not queues.layout.rota)
    for s, row in enumerate(measured["stations"].values()):
        if is_piling_up[s]:
            row["utilisation"] = row["occupancy"] = row["held"] = _NO_VALUE
        if is_full[s]:
            row["utilisation"], row["occupancy"] = _exactly(1), _exactly(servers[s])
            if not queues.keeps_server[queues.pool[:, s]].any():
                row["blocking"] = _exactly(1)
