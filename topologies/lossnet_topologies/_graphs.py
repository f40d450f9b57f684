"""Graphs with demands: finding them, checking them and routing over them."""

import importlib.resources
import itertools
import json
import math
import os
from collections.abc import Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from lossnet import InputError
from lossnet.plugin import echo, suggest

Pair = tuple[Any, Any]
_CITIES = 10
_MOST_BYTES = 50_000_000
_DEMANDS = 'Set graph.graph["demands"] to a table like {"a": {"b": 2.5}}.'


def random_cities(seed: int) -> Any:
    """Cities joined where no third lies between (a Gabriel graph), with gravity demands."""
    rng = np.random.default_rng(seed)
    places, sizes = rng.uniform(0, 1000, (_CITIES, 2)), rng.lognormal(0, 0.5, _CITIES)
    squares = ((places[:, None] - places) ** 2).sum(axis=-1)
    graph = nx.Graph(demands={})
    for a, b in itertools.combinations(range(_CITIES), 2):
        ends = f"city{a + 1}", f"city{b + 1}"
        graph.graph["demands"][ends] = float(sizes[a] * sizes[b])
        if not (squares[a] + squares[b] < squares[a, b]).any():
            graph.add_edge(*ends, dist=math.sqrt(squares[a, b]))
    return graph


def read(source: Any) -> Any:
    """The graph itself, that of a node-link JSON file, or that of an SNDlib name."""
    if isinstance(source, os.PathLike) or str(source).lower().endswith(".json"):
        source = _from_file(Path(source))
    elif isinstance(source, str):
        source = _from_sndlib(source)
    if not isinstance(source, nx.Graph):
        raise InputError(
            f"graph: {echo(source)} is not a graph. "
            "Give an SNDlib name such as nobel-us, a node-link .json file or a NetworkX graph."
        )
    if not source.is_multigraph():
        return source
    simple = nx.DiGraph(source) if source.is_directed() else nx.Graph(source)
    if simple.number_of_edges() < source.number_of_edges():
        raise InputError("graph: some nodes are joined by several edges. Merge those into one.")
    return simple


def _from_file(path: Path) -> Any:
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"graph: {path} is over {_MOST_BYTES:,} bytes. Use a smaller graph.")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"graph: cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        return _from_node_link(json.loads(content))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"graph: {path} is not node-link JSON ({type(error).__name__}: {error}). "
            "Write it with networkx.node_link_data."
        ) from None


def _from_node_link(data: dict[str, Any]) -> Any:
    # NetworkX changed its default from "links" to "edges" in 3.6, and the argument's name in 3.4.
    edges = data["edges"] if "edges" in data else data["links"]
    return nx.node_link_graph(data | {"edges": edges, "links": edges})


def _from_sndlib(name: str) -> Any:
    try:
        import topohub
    except ImportError:
        raise InputError(
            "graph: SNDlib networks come with the topohub package. "
            "Install it with: pip install 'lossnet[topohub]'"
        ) from None
    files = (importlib.resources.files(topohub) / "data" / "sndlib").iterdir()
    known = sorted(file.name.removesuffix(".json") for file in files)
    key = name.lower().removeprefix("sndlib/").replace("_", "-")
    if key not in known:
        raise InputError(f"graph: SNDlib has no network {echo(name)}. {suggest(key, known)}")
    graph = _from_node_link(topohub.get(f"sndlib/{key}"))
    graph.name = key
    return graph


def node_names(graph: Any) -> dict[Any, str]:
    """The nodes' `name` attributes if those tell them apart, and otherwise the nodes as text."""
    names = {node: str(data.get("name", node)) for node, data in graph.nodes(data=True)}
    return names if len(set(names.values())) == len(names) else {n: str(n) for n in graph}


def demands(graph: Any) -> dict[Pair, float]:
    """The positive demands. In an undirected graph, the two directions of a pair are added."""
    by_text = {str(node): node for node in graph}  # JSON turns the keys of a table into text
    found: dict[Pair, float] = {}
    for ends, amount in _entries(graph.graph.get("demands", {})):
        for end in ends:
            if end not in graph and str(end) not in by_text:
                remedy = suggest(end, by_text)
                raise InputError(f"graph: a demand names {echo(end)}, which is no node. {remedy}")
        a, b = (end if end in graph else by_text[str(end)] for end in ends)
        if _amount(amount, "demand", (a, b)) and a != b:
            pair = (b, a) if (b, a) in found and not graph.is_directed() else (a, b)
            found[pair] = found.get(pair, 0.0) + float(amount)
    if not found:
        raise InputError(f"graph: it has no demand between two nodes. {_DEMANDS}")
    return found


def _entries(table: Any) -> Iterator[tuple[Pair, Any]]:
    if not isinstance(table, Mapping):
        raise InputError(f"graph: its demands, {echo(table)}, are not a table. {_DEMANDS}")
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from (((key, target), amount) for target, amount in value.items())
        elif isinstance(key, tuple) and len(key) == 2:
            yield key, value
        else:
            raise InputError(f"graph: the demand {echo(key)} has no two ends. {_DEMANDS}")


def _amount(value: Any, noun: str, pair: Pair) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1e30:
        raise InputError(
            f"graph: the {noun} from {echo(pair[0])} to {echo(pair[1])} is {echo(value)}. "
            "Give a number from 0 up."
        )
    return float(value)


def shortest_paths(
    graph: Any, pairs: Mapping[Pair, float], by_distance: bool
) -> dict[Pair, list[Pair]]:
    """Each pair's hops. A length is an edge's `dist` or `weight`, or 1 if no edge has either."""
    keys = (key for key in ("dist", "weight") if nx.get_edge_attributes(graph, key))
    key = next(keys, None) if by_distance else None
    for a, b, length in graph.edges(data=key) if key else ():
        _amount(length, str(key), (a, b))
    sources = dict.fromkeys(source for source, _ in pairs)
    reached = {source: nx.shortest_path(graph, source, weight=key) for source in sources}
    for a, b in pairs:
        if b not in reached[a]:
            raise InputError(
                f"graph: there is a demand but no path from {echo(a)} to {echo(b)}. "
                "Add an edge, or remove the demand."
            )
    return {(a, b): list(itertools.pairwise(reached[a][b])) for a, b in pairs}
