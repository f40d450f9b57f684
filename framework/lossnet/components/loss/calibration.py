"""Passes a surrogate's curve through the blocking that a run shows at each visit."""

import numpy as np

from lossnet.components.loss.form import NEARLY, TINY, BlockingForm
from lossnet.components.loss.peakedness import offered_traffic, traffic_in_stretches
from lossnet.components.loss.service import paths_of
from lossnet.components.loss.stretch_form import StretchForm, copies_of
from lossnet.components.model import Tallies
from lossnet.components.surrogate import Surrogate, sees_traffic
from lossnet.core.erlang import erlang_b
from lossnet.core.fields import Floats
from lossnet.core.rounding import ROUNDING_ERROR
from lossnet.network.network import Network

# Less of a server than this counts as closed. A curve through a point so near 0 falls so steeply
# that it promises a sliver will serve everybody. More would discard sound observations.
_SLIVER = 0.1
_FEW_REFUSALS = 5  # expected of a visit, below which its own count is too noisy to trust
_PASSES = 6  # in sharing refusals among stretches. More change little


def calibrated_form(
    network: Network, surrogate: Surrogate, allocation: Floats, tallies: Tallies, overflows: bool
) -> BlockingForm:
    """The form through these tallies. Erlang B stands in at a closed or unreached station."""
    layout, time = network.layout, tallies["time"].sum()
    if layout.rota or layout.each_part:
        return _calibrated_in_stretches(network, surrogate, allocation, tallies, overflows)
    totals = {key: tallies[key].sum(axis=0) for key in ("arrived", "lost", "offered", "refused")}
    repeats = _repeats(network, totals, overflows)
    offered, refused = totals["offered"] - repeats, totals["refused"] - repeats
    servers = np.where(allocation < _SLIVER, 0, allocation)
    capacity = servers[layout.station]
    load = layout.by_station(offered * layout.mean * layout.units) / time
    is_seen = (offered > 0) & (capacity > 0)
    likely = np.where(load > 0, load, np.maximum(allocation, 1))[layout.station]
    capacity = np.where(capacity > 0, capacity, np.maximum(likely, 1))
    observed = np.where(is_seen, refused / np.maximum(offered, TINY), erlang_b(capacity, likely))
    if len(tallies["offered"]) > 1:
        # A rare class may see no refusal by luck, where its station's others see many.
        pooled = layout.by_station(refused) / np.maximum(layout.by_station(offered), TINY)
        is_scant = is_seen & (offered * pooled[layout.station] < _FEW_REFUSALS)
        observed = np.where(is_scant, np.maximum(observed, pooled[layout.station]), observed)
    least = np.minimum(NEARLY, 1 / np.maximum(offered, 1))
    observed = np.where(observed > 0, np.minimum(observed, 1 - NEARLY), least)

    fitted = surrogate
    if sees_traffic(surrogate):
        fitted = surrogate.given(offered_traffic(network, servers, offered / time, overflows))
    tau = fitted.calibrate(capacity, observed)
    warning = surrogate.misfit(fitted.curve(capacity, tau), observed)

    # A station's blocking counts every request, and the curves only a customer's last.
    requests = np.maximum(layout.by_station(totals["offered"]), TINY)[layout.station]
    asking = (offered + repeats / observed) / requests
    # A closed station must open if that is what leaves a class with nowhere to go.
    is_stranded = totals["lost"] >= totals["arrived"] * (1 - NEARLY)
    unmet = (layout.rate * is_stranded)[layout.owner] * layout.mean * layout.units
    busy = tallies["busy"].sum(axis=0) / time
    carried = np.where(busy > 0, busy, layout.by_station(unmet))
    return BlockingForm(network, fitted, tau, overflows, asking, carried, warning)


def _calibrated_in_stretches(
    network: Network, surrogate: Surrogate, allocation: Floats, tallies: Tallies, overflows: bool
) -> StretchForm:
    """No tally goes by stretch, so Erlang B shares out the refusals that were counted.

    Its load is the work carried in that part, and the work refused. The shares are scaled in turn
    to each part's losses and each visit's refusals, by part too where the tallies tell.
    """
    copies, own = copies_of(network), network.layout
    layout, time, shape = copies.layout, tallies["time"].sum(), (copies.count, len(own.station))
    totals = {key: values.sum(axis=0) for key, values in tallies.items() if key != "busy_at"}
    servers = copies.on_duty(allocation).ravel()
    servers = np.where(servers < _SLIVER, 0, servers)
    capacity = servers[layout.station]
    is_open = capacity > 0
    busy = totals["part_busy"] * own.parts if "part_busy" in totals else totals["busy"]
    busy = np.broadcast_to(busy / time, (own.parts, own.stations))[copies.part].ravel()
    per_time = 1 / np.repeat(copies.share * time, shape[1])
    is_on_arrival = (own.before(own.mean) == 0) | overflows  # a later visit may be in a later part
    came = layout.rate[layout.owner] * time

    def onward(blocking: Floats) -> Floats:
        met: Floats = copies.lag @ blocking
        return np.log(np.maximum(met if overflows else 1 - met, NEARLY**2))

    def scale(key: str, guess: Floats, certain: Floats) -> Floats:
        """By visit, what makes a guess add up to a tally. A scant count moves it little."""
        guess, certain = guess.reshape(shape), certain.reshape(shape)
        seen = np.maximum(totals[key] - certain.sum(axis=0), 0)
        factor = np.tile((seen + 1) / (guess.sum(axis=0) + 1), (own.parts, 1))
        if f"{key}_by_part" in totals:
            seen = np.maximum(totals[f"{key}_by_part"] - copies.by_part(certain), 0)
            own_part = (seen + 1) / (copies.by_part(guess) + 1)
            factor = np.where(is_on_arrival, own_part, factor)
        return np.asarray(factor[copies.part].ravel())

    blocking = np.where(is_open, 0.0, 1.0)
    for _ in range(_PASSES):
        offered = copies.lag.T @ (came * np.exp(layout.before(onward(blocking))))
        offered *= scale("offered", offered, 0 * offered)
        work = offered * per_time * layout.mean * layout.units
        load = np.maximum(busy + layout.by_station(work * blocking), NEARLY)[layout.station]
        blocking = np.clip(erlang_b(capacity, load), NEARLY**2, 1)
        if "part_lost" in totals:
            through = np.exp(layout.by_class(onward(blocking)))
            lost = layout.rate * time * (through if overflows else 1 - through)
            guess = copies.by_part(lost.reshape(copies.count, -1).sum(axis=1))
            blocking *= np.repeat(((totals["part_lost"] + 1) / (guess + 1))[copies.part], shape[1])
        blocking *= scale("refused", offered * blocking * is_open, offered * ~is_open)
        blocking = np.where(is_open, np.clip(blocking, NEARLY**2, 1 - NEARLY), 1)

    capacity = np.where(is_open, capacity, np.maximum(load, 1))
    observed = np.where(is_open, blocking, erlang_b(capacity, np.where(work > 0, load, 1)))
    observed = np.clip(observed, NEARLY, 1 - NEARLY)
    if sees_traffic(fitted := surrogate):
        traffic = traffic_in_stretches(network, layout, servers, offered * per_time, overflows)
        fitted = surrogate.given(traffic)
    tau = fitted.calibrate(capacity, observed)
    warning = surrogate.misfit(fitted.curve(capacity, tau), observed)
    is_stranded = np.tile(totals["lost"] >= totals["arrived"] * (1 - NEARLY), copies.count)
    unmet = came * per_time * is_stranded[layout.owner] * layout.mean * layout.units
    carried = np.where(busy > 0, busy, layout.by_station(unmet))
    return StretchForm(network, fitted, tau, overflows, offered, carried, warning)


def _repeats(network: Network, totals: Tallies, overflows: bool) -> Floats:
    """By visit, the refused requests of customers who then asked there again."""
    layout = network.layout
    if paths_of(network).is_at_once:  # where one loss may be several refusals
        return np.zeros(len(layout.station))
    offered, refused, arrived = totals["offered"], totals["refused"], totals["arrived"]
    served = offered - refused
    if overflows:
        reached = arrived[layout.owner] - layout.before(served)
    else:
        reached = np.roll(served, 1)
        reached[layout.first[:-1]] = arrived
    repeats = np.clip(offered - reached, 0, refused) * (offered > reached * (1 + ROUNDING_ERROR))
    if overflows:
        return np.asarray(repeats)
    # Customers under way at the ends of a run blur these counts, so the losses must agree.
    asks_again = layout.by_class(refused) > totals["lost"] * (1 + ROUNDING_ERROR)
    return np.asarray(repeats * asks_again[layout.owner])
