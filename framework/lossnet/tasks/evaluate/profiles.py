"""Plugins that may read a profile's `rates` alone, and so miss the keys that vary them."""

import pkgutil
from collections.abc import Iterator

from lossnet.core.errors import some_of
from lossnet.hooks import registry
from lossnet.network.arrivals import Profile
from lossnet.network.network import Network


def unread_keys(network: Network, evaluator: str) -> tuple[str, ...]:
    """A caution, and no refusal: a plugin that calls `draw` has always had the keys right."""
    own = (getattr(each, "arrivals", None) for each in network.classes.values())
    profiles = [each for each in (*network.sources.values(), *own) if isinstance(each, Profile)]
    keys = [key for key in ("seasons", "cv", "at_start") if any(p._key(key) for p in profiles)]
    if not keys or not (readers := list(_doubtful(network, evaluator, profiles, keys))):
        return ()
    return (
        f"The arrivals have {some_of(keys)}, which {some_of(dict.fromkeys(readers))} may ignore. "
        "Losses would then come out too low. If it allows for them, set takes_seasons = True in "
        "its class.",
    )


def _doubtful(
    network: Network, evaluator: str, profiles: list[Profile], keys: list[str]
) -> Iterator[str]:
    entry = registry.entries("evaluators").get(evaluator)
    reader = entry.component if entry else None
    if reader and (path := network.rules.engines.get(evaluator)):
        is_its_own = path.partition(".")[0] == reader.__module__.partition(".")[0]
        if not is_its_own or not _takes_seasons(reader):  # the engine does the work
            reader = pkgutil.resolve_name(path)
    if not _takes_seasons(reader):
        yield f"the evaluator '{evaluator}'"
    for each in profiles:
        draws_itself = type(each).draw is not Profile.draw and not _takes_seasons(each)
        if draws_itself and any(map(each._key, keys)):
            yield f"the process '{each.tag}'"


def _takes_seasons(reader: object) -> bool:
    return bool(getattr(reader, "takes_seasons", False))
