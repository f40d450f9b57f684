"""Reasons to distrust a fit, in the words that the user sees."""

import datetime
from collections.abc import Iterator

import numpy as np

from lossnet.core.errors import some_of
from lossnet.core.fields import Floats
from lossnet.files.logs.log import Log
from lossnet.network.words import Noun
from lossnet.render.numbers import roughly
from lossnet.tasks.fit import models
from lossnet.tasks.fit.arrivals.demand import long_gap
from lossnet.tasks.fit.building import StationFit
from lossnet.tasks.fit.paths import Group
from lossnet.tasks.fit.replaying import ServersNeeded
from lossnet.tasks.fit.stays import FEWEST_FOR_A_LAW
from lossnet.tasks.fit.window import Window

FEWEST_CUSTOMERS = 200  # below this the rate is uncertain by over 14%, and the user is told
_MOST_YEARS = 30  # a longer log is taken to be anonymised. Fewer would catch real ones
_MANY_PATHS = 30  # beyond one for each label: more are too many to read or edit
UNFITTED_BURSTS = (
    "Arrivals vary around their pattern more than a profile can show, which makes the model "
    "optimistic. To size on the log itself, fit with --recorded."
)
_CHECK = "Check any answer on the log itself: fit again with --recorded."


def is_shifted(log: Log, window: Window) -> bool:
    """Whether the dates look anonymised: each customer's moved by a random number of years."""
    if log.origin is None or log.day is None:
        return False
    years, days = window.span / log.day / 365.25, window.end / log.day
    is_future = log.origin.year + days / 365.25 > datetime.date.today().year + _MOST_YEARS
    return years > _MOST_YEARS or (is_future and years > 5)


def of_arrivals(log: Log, entries: Floats, window: Window, is_recorded: bool) -> Iterator[str]:
    day, unit = log.day, f" {log.time_unit}s" if log.time_unit else ""
    if day and is_shifted(log, window):
        yield (
            f"The arrival rates mean nothing: {len(entries):,} arrivals are spread over "
            f"{window.span / day / 365.25:.0f} years, as when dates are shifted to anonymise "
            "records. Stays and paths still hold. Set the true rates, or scale all with --demand."
        )
        return
    if day and log.origin and window.resolution >= day:
        yield (
            "The arrivals have no time of day, so no daily pattern can be seen and same-day stays "
            'are left out. If it is in another column, give both: --arrival "Date+Time".'
        )
    if day and window.span < 14 * day * (1 - 1e-9):
        unseen = "a daily or weekly" if window.span < 2 * day else "a weekly"
        yield f"The log covers {window.span / day:.3g} days, too few to show {unseen} pattern."
    if log.stay.mean() > 0.05 * window.span:
        effect = (
            "A replay of it starts empty, and so loses too few."
            if is_recorded
            else "It is too short to check the model against."
        )
        yield (
            f"Stays are long beside the log, which covers only {window.span / log.stay.mean():.1f} "
            f"of them end to end. {effect}"
        )
    if gap := long_gap(np.sort(entries), window):
        yield (
            f"Nobody arrives for {roughly(gap)}{unit} on end. If that part of the log is missing, "
            "the rates are too low: fit one side of it, with --since or --until."
        )


def of_thin_data(stations: list[StationFit], groups: list[Group], customers: int) -> Iterator[str]:
    if customers < FEWEST_CUSTOMERS:
        yield (
            f"The data are too thin to trust: {customers} arrivals give the rate only to within "
            f"{2 / customers**0.5:.0%}, and may hide patterns. Use a longer log."
        )
    if thin := [s.name for s in stations if s.overall.count < FEWEST_FOR_A_LAW]:
        where = f", at {some_of(thin, 6)}" if len(stations) > 1 else ""
        yield (
            f"The data are too thin for a distribution, with under {FEWEST_FOR_A_LAW} visits"
            f"{where}. Check those stays against what you know."
        )
    if len(groups) > 1 and (rare := sum(group.size < 10 for group in groups)):
        yield (
            f"{rare:,} of {len(groups):,} classes have under 10 customers, so their own rates are "
            "rough."
        )


def of_many_paths(log: Log, groups: list[Group]) -> Iterator[str]:
    labels = max(len(log.labels), 1)
    if log.customer is not None and len(groups) > labels + _MANY_PATHS:
        for name in models.with_steps()[:1]:
            yield (
                f"Each path is a class, which makes {len(groups):,}. With --model {name} there "
                f"would be {labels:,}, with routing probabilities and loops."
            )


def of_replay(need: ServersNeeded, is_long: bool, server: Noun) -> Iterator[str]:
    """Only a replay that `is_long` can refute a larger need."""
    goal = f", for a loss of {roughly(need.target, True)}"
    if need.log and not need.model and is_long:
        yield f"The fitted model needs far more {server.many} than the log does{goal}. {_CHECK}"
    elif need.log and need.model:
        gap = need.log.servers - need.model.servers
        if abs(gap) > max(0.05 * need.log.servers, 1) and (gap > 0 or is_long):
            yield (
                f"The fitted model needs {server.count(abs(gap))} {'fewer' if gap > 0 else 'more'} "
                f"than the log does{goal}. {_CHECK}"
            )
