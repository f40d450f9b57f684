"""Visits with no end: still open when the log was taken, or with a departure that is missing."""

import numpy as np

from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.logs.rows import split_by
from lossnet.files.logs.visits import Visits

_TAIL = 25, 250  # a quarter of the finished stays, within these bounds, shows how long ones end
_DOUBTFUL_LOAD = 0.05  # in open stays that outlast nearly every finished one
_FEWEST_ALONE = 30  # finished stays, for a station to be judged apart from the others
_EVIDENCE = 2.0  # in log likelihood, for ends to be called missing
_UNSEEN = 7  # departures due in a silence, beyond which the log is taken to have ended
_HINT = 1.0  # in log likelihood, for a slow minority. Less, because dropping long stays is worse
_MOST_MISSING = 1 / 7  # of the ends. More are taken as long stays, unless the log is long:
_LONG_LOG = 10  # times its longest finished stay
_CONCEIVABLE = 100  # times the 99th percentile of the stays. An older blank raises no doubt
_BINS = 24


def find_open(visits: Visits, admitted: Bools, usual: Bools) -> tuple[Bools, Floats, list[str]]:
    """Which visits are open; the age of each that could be read either way, or 0; and notes.

    Open visits get their stay so far, and missing ends stay NaN.
    Only the `usual` visits, which are no outliers, are evidence.
    """
    arrival, stay, notes = visits.arrival, visits.stay, []
    last, leaves = arrival[usual].max(), (arrival + stay).round(5)
    filled = _filled_in(leaves[usual & admitted], last)
    is_filled = admitted & (leaves == filled)
    is_blank = admitted & (np.isnan(stay) | is_filled)
    is_finished = usual & admitted & ~is_blank
    if not is_blank.any() or not is_finished.any():
        return np.zeros(len(stay), dtype=bool), np.zeros(len(stay)), []
    if is_filled.any():
        notes.append(
            f"{is_filled.sum():,} visits all end at one instant after the last arrival, as when "
            "an extract fills in its own time. They were read as still open."
        )
    stay[is_blank] = np.nan
    taken = _time_taken(arrival[is_finished], stay[is_finished], arrival[is_blank], last, filled)
    age, is_open = taken - arrival, is_blank.copy()
    is_finished &= arrival + stay <= taken
    alone = np.bincount(visits.station.codes, is_finished) >= _FEWEST_ALONE
    judged = np.flatnonzero(is_finished | (usual & is_blank))
    stations = visits.station.codes[judged]
    if (is_blank[judged] & ~alone[stations]).any():
        is_open[judged[is_blank[judged]]] = _are_open(stay[judged], age[judged])
    for station, members in enumerate(split_by(stations)):
        if alone[station] and is_blank[here := judged[members]].any():
            is_open[here[is_blank[here]]] = _are_open(stay[here], age[here])
    long = np.quantile(stay[is_finished], 0.99)
    is_conceivable = age < _CONCEIVABLE * long
    is_open |= is_filled & is_conceivable
    has_left = _comes_again(visits, admitted, is_blank)
    is_open &= ~has_left
    stay[is_open] = age[is_open].clip(1e-5)
    is_doubtful = usual & is_blank & ~has_left & (age > long)
    is_doubtful &= is_open | is_conceivable
    return is_open, np.where(is_doubtful, age, 0), notes


def describe_doubts(ages: Floats, is_open: Bools, load: float) -> list[str]:
    """Cautions on the visits with a doubtful age, if reading them the other way would matter.

    `load` is the sum of the stays that were kept.
    """
    doubts = []
    kept, dropped = (ages[(ages > 0) & side] for side in (is_open, ~is_open))
    if (share := kept.sum() / load) > _DOUBTFUL_LOAD:
        doubts.append(
            f"{len(kept):,} visits with no end have lasted longer than 99% of the finished "
            f"ones, and hold {share:.0%} of the load. They were read as still open. If their "
            "departures are only missing, the load is overstated: fill those in."
        )
    if (share := dropped.sum() / (load + dropped.sum())) > _DOUBTFUL_LOAD:
        doubts.append(
            f"{len(dropped):,} visits with no end were left out, because their departures seem "
            f"to be missing. If they are really still in, they hold at least {share:.0%} of the "
            "load, and more servers are needed: give them the time of the extract as their end."
        )
    return doubts


def _filled_in(departures: Floats, last_arrival: float) -> float:
    """The closing instant at which far more visits end than at any other, or NaN."""
    if (departures >= last_arrival).sum() < 3:
        return np.nan
    times, counts = np.unique(departures[np.isfinite(departures)], return_counts=True)
    top = int(counts.argmax())
    is_last = times[top] >= last_arrival and counts[top + 1 :].sum() <= counts[top] / 10
    stands_out = len(times) > 1 and counts[top] > 2 * np.delete(counts, top).max()
    return float(times[top]) if is_last and stands_out else np.nan


def _time_taken(arrival: Floats, stay: Floats, blanks: Floats, last: float, filled: float) -> float:
    """The last departure before a silence in which many of those still in would have left.

    Departures may run on long past the `last` arrival, but a mistyped one must not count.
    """
    leaves = arrival + stay
    later = np.sort(np.append(leaves[leaves > last], [filled] if filled > last else []))
    past = leaves <= last
    if not past.any():
        return float(later[-1])
    times = np.append(last, later)
    pauses = np.diff(np.sort(leaves[past])[past.sum() // 2 :])  # such as nights and weekends
    remaining = np.maximum((stay[past] ** 2).sum() / stay[past].sum() / 2, times[:-1] - last)
    still_in = (last - blanks <= stay[past].max()).sum() + np.arange(len(later), 0, -1)
    gaps = np.diff(times)
    is_silent = (gaps * still_in > _UNSEEN * remaining) & (gaps > 1.5 * pauses.max(initial=0))
    return float(times[np.append(is_silent, True).argmax()])


def _are_open(stay: Floats, age: Floats) -> Bools:
    """For each NaN among the stays, whether that visit is still open at its age.

    If a share p of the ends is missing, a visit has none by age a with probability
    H(a) = p + (1 - p) S(a), the mixture cure model, which Kaplan and Meier's method estimates.
    It is then open with probability 1 - p / H(a), and just so many are kept at every age.
    """
    is_blank = np.isnan(stay)
    finished, ages = np.sort(stay[~is_blank]), age[is_blank]
    tail = min(int(np.clip(len(finished) // 4, *_TAIL)), len(finished))
    edge = finished[-tail] * (1 - 1e-9)
    order = np.argsort(ages, kind="stable")
    ages, is_open = ages[order], np.ones(len(ages), dtype=bool)
    is_old = ages > edge
    if not is_old.any():
        return is_open
    share, beyond = _plateau(np.log(finished[finished > edge] / edge), np.log(ages[is_old] / edge))
    at_risk = np.arange(len(finished), 0, -1) + len(ages) - np.searchsorted(ages, finished)
    survival = np.append(1, np.cumprod(1 - 1 / at_risk))
    at_edge = survival[np.searchsorted(finished, edge, "right")]
    if share * at_edge > _MOST_MISSING and ages[-1] < _LONG_LOG * finished[-1]:
        return is_open
    unended = survival[np.searchsorted(finished, ages, "right")]
    unended[is_old] = at_edge * beyond
    missing = share * at_edge / unended.clip(1e-300)
    is_open[order] = np.diff(np.append(0, (1 - missing).cumsum()).round()) > 0
    return is_open


def _plateau(ended: Floats, unended: Floats) -> tuple[float, Floats]:
    """The share of the longest stays that never end, and the survival of each unended one.

    Times are logarithms, from 0. The tail is a Weibull's or, at shape 0, a Pareto's, mixed with
    a share that either ends slowly or never ends, by maximum likelihood on a grid. The answer
    is 0 unless never ending is clearly the more likely.
    """
    (stays, stay_counts), (ages, age_counts) = _binned(ended), _binned(unended)
    scale = max(float(ended.mean()), 0.02)  # stays that hardly vary still get a tail
    shape = np.array([1e-6, 0.07, 0.15, 0.25, 0.4, 0.65, 1.0])[:, None, None] / scale
    rate = np.geomspace(0.05, 4, 36)[:, None] / scale
    most = len(unended) / (len(unended) + len(ended))
    shares = np.append(0, np.geomspace(most / 30, min(2 * most, 0.99), 24))[:, None, None, None]

    def survival(times: Floats, shape: Floats, rate: Floats) -> Floats:
        return np.asarray(np.exp(-rate * np.expm1(np.minimum(shape * times, 50)) / shape))

    density = rate * np.exp(np.minimum(shape * stays, 50)) * survival(stays, shape, rate)
    lasting = survival(ages, shape, rate)

    def likelihood(pace: float) -> Floats:
        """With a share that ends at this constant rate."""
        slow = pace * np.exp(stays - pace * np.expm1(stays))
        ends = (1 - shares) * density + shares * slow
        lasts = (1 - shares) * lasting + shares * np.exp(-pace * np.expm1(ages))
        return np.asarray(np.log(ends + 1e-300) @ stay_counts + np.log(lasts + 1e-300) @ age_counts)

    # A minority on the scale of the longest finished stay must be ruled out. A slower one looks
    # ever more like never ending, so it needs a few late ends in its favour.
    never, pace = likelihood(0), np.exp(-ended.max())
    slow, *slower = (likelihood(pace / times).max() for times in (1, 3, 10, 30, 100))
    if never.max() - slow < _EVIDENCE or max(slower) - never.max() > _HINT:
        return 0.0, np.ones(len(unended))
    i, j, k = np.unravel_index(never.argmax(), never.shape)
    share = float(shares.flat[i])
    return share, share + (1 - share) * survival(unended, shape[j, 0], rate[k])


def _binned(times: Floats) -> tuple[Floats, Ints]:
    """The means and counts of bins of equal width."""
    bins = (times / times.max() * _BINS).astype(int)
    counts = np.bincount(bins)
    return np.bincount(bins, times)[counts > 0] / counts[counts > 0], counts[counts > 0]


def _comes_again(visits: Visits, admitted: Bools, is_blank: Bools) -> Bools:
    """Which rows' customers start a later visit at the same station, and so must have left."""
    again = np.zeros(len(admitted), dtype=bool)
    if len(ids := visits.customer[is_blank & (visits.customer >= 0)]):
        rows = np.flatnonzero(admitted & np.isin(visits.customer, ids))
        keys = visits.arrival[rows], visits.station.codes[rows], visits.customer[rows]
        order = np.lexsort(keys)
        again[rows[order[:-1]]] = (np.diff(keys[1][order]) == 0) & (np.diff(keys[2][order]) == 0)
    return again
