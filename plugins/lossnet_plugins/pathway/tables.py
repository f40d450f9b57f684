"""What a pathway's file may say, and the checks on each table by itself."""

from collections.abc import Mapping
from typing import Annotated, Literal, cast

import attrs

from lossnet import CustomerClass, InputError, Network, Station
from lossnet.plugin import Fraction, Law, LawOrZero, Number, Servers
from lossnet_plugins.numerics.routing import ROUNDING

WhenFull = Literal["lost", "wait", "hold"]
Priority = Annotated[int, Number(least=-(10**6), most=10**6, whole=True)]
_OF_A_DECISION = ("capacity", "min", "max", "max_blocking", "max_utilisation", "shifts")


@attrs.frozen(kw_only=True)
class PathwayStation(Station):
    """An `unlimited` station is never full, costs nothing, and is no decision."""

    unlimited: bool = attrs.field(
        default=False,
        metadata={"help": "If true, it is never full, costs nothing, and is no decision."},
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        usual = Station()
        given = [key for key in _OF_A_DECISION if getattr(self, key) != getattr(usual, key)]
        given += ["cost"] if self.cost not in (0, usual.cost) else []
        if self.unlimited and given:
            raise InputError(f"is unlimited, and so has no {given[0]}. Remove one of the two.")


@attrs.frozen(kw_only=True)
class Step:
    """A stay at the first free station of `at`. With none listed, it is a delay.

    `next` has the probability of each next step, and the rest depart. The last four keys default
    to the class's.
    """

    at: str | tuple[str, ...] | None = None
    service: Law | tuple[Law, ...] | None = None
    next: Mapping[str, Fraction] | None = None
    when_full: WhenFull | None = None
    patience: LawOrZero | None = None
    room: Servers | None = None
    reserve: Servers | None = None

    def __attrs_post_init__(self) -> None:
        if (total := sum((self.next or {}).values())) > 1 + ROUNDING:
            raise InputError(f"next sums to {total:g}. Give probabilities that sum to 1 or less.")


@attrs.frozen(kw_only=True)
class PathwayClass(CustomerClass):
    """Customers who take `steps`, from `first`; or the steps of a `path` in turn.

    An entry of `path` may be a list, which is one step's `at`. A list of `service` goes by position
    in the path or, if there is only one step, in its `at`; and then so may `reward`. A list of
    `travel` goes by position in the `at` that serves first, or else in the path.
    """

    path: tuple[str | tuple[str, ...], ...] = attrs.field(  # type: ignore[assignment]
        default=(),
        metadata={
            "help": 'Steps taken in turn. In [["a", "b"], "c"], the first step tries a and then b.'
        },
    )
    steps: Mapping[str, Step] | None = attrs.field(
        default=None,
        metadata={
            "help": "In place of path, named steps, as in "
            'steps.admit = { at = ["a", "b"], next = { rehab = 0.3 } }, after which 70% depart. '
            "A step may have its own service, when_full, patience, room and reserve."
        },
    )
    first: str | Mapping[str, Fraction] | None = attrs.field(
        default=None,
        metadata={
            "help": "The step to start at, or probabilities by name. Default: the first listed."
        },
    )
    priority: Priority = attrs.field(
        default=1, metadata={"help": "Of those who wait, the smallest number is served first."}
    )
    when_full: WhenFull = attrs.field(
        default="lost",
        metadata={
            "help": '"lost" (the default); "wait"; or "hold", to wait in the last step\'s server.'
        },
    )
    patience: LawOrZero | None = attrs.field(
        default=None, metadata={"help": "The wait after which a customer gives up: { mean = 5 }."}
    )
    room: Servers | None = attrs.field(
        default=None, metadata={"help": "The most who may wait for a step. More are lost."}
    )

    def __attrs_post_init__(self) -> None:
        total = sum(self.first.values()) if isinstance(self.first, Mapping) else 1
        if abs(total - 1) > ROUNDING:
            raise InputError(f"first sums to {total:g}. Give probabilities that sum to 1.")


def classes_of(network: Network) -> Mapping[str, PathwayClass]:
    return cast(Mapping[str, PathwayClass], network.classes)


def stations_of(network: Network) -> Mapping[str, PathwayStation]:
    return cast(Mapping[str, PathwayStation], network.stations)


def steps_of_class(each: PathwayClass) -> dict[str, Step]:
    """Its steps by name, with `at` as a tuple and the class's defaults filled in.

    The steps of a path are named by their place in it, from "1".
    """
    steps = dict(each.steps or {})
    for place, at in enumerate(each.path, start=1):
        steps[str(place)] = Step(at=at, next={str(place + 1): 1} if place < len(each.path) else {})
    services = [each.service] * len(steps)
    if isinstance(each.service, tuple) and len(each.service) == len(each.path) > 1:
        services = list(each.service)
    return {
        name: Step(
            at=(step.at,) if isinstance(step.at, str) else (name,) if step.at is None else step.at,
            service=step.service or service,
            next=step.next or {},
            when_full=step.when_full or each.when_full,
            patience=step.patience or each.patience,
            room=each.room if step.room is None else step.room,
            reserve=cast(int, each.reserve) if step.reserve is None else step.reserve,
        )
        for (name, step), service in zip(steps.items(), services, strict=True)
    }


def first_steps(each: PathwayClass) -> Mapping[str, float]:
    """The probability of starting at each step."""
    if isinstance(each.first, Mapping):
        return each.first
    return {next(iter(each.steps or ["1"])) if each.first is None else each.first: 1.0}


def first_pools(each: PathwayClass, steps: Mapping[str, Step]) -> dict[str, int]:
    """The steps at which a customer may first be served, each with its number of stations."""
    seen = [name for name, share in first_steps(each).items() if share]
    for name in seen:  # it grows as delays are passed
        if not steps[name].at:
            onward = (steps[name].next or {}).items()
            seen += [other for other, share in onward if share and other not in seen]
    return {name: len(at) for name in seen if (at := steps[name].at)}


def travels_by_path(each: PathwayClass, pools: Mapping[str, int]) -> bool:
    """Whether a list of `travel` goes by position in the path, as in `series`."""
    return len(each.path) > 1 and set(pools.values()) == {1}
