import json
import sys

import networkx as nx
import numpy as np
import pytest

import lossnet


def triangle(kind=nx.Graph, demands=None):
    graph = kind(demands={"a": {"c": 3, "b": 1}} if demands is None else demands)
    graph.add_edge("a", "b", dist=1, cost=4, capacity=9)
    graph.add_edge("b", "c", dist=1)
    graph.add_edge("a", "c", dist=5)
    return graph


def routes(graph, **options):
    network = lossnet.topology("backbone", graph=graph, erlangs=8, **options)
    return {name: (each.path, each.arrivals.rate) for name, each in network.classes.items()}


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({}, (37, 84)),
        ({"routes": 110, "links": 132}, (110, 132)),
        ({"routes": 3, "links": 1, "units": 4, "scale": 7}, (3, 1)),
    ],
)
def test_a_workforce_is_critically_loaded_on_every_link(options, size):
    network = lossnet.topology("workforce", **options)
    layout = network.layout
    load = layout.by_station(layout.rate[layout.owner] * layout.mean * layout.units)
    assert (len(network.classes), len(network.stations)) == size
    assert load.tolist() == [link.capacity for link in network.stations.values()] and load.all()


@pytest.mark.parametrize("name", ["workforce", "backbone"])
def test_a_seed_fixes_the_network(name):
    first, again, other = (lossnet.topology(name, seed=seed) for seed in (2, 2, 3))
    assert first == again != other


def test_two_routes_needs_two_loads():
    with pytest.raises(lossnet.InputError, match="two routes"):
        lossnet.topology("two-routes", loads=[1, 2, 3])


def test_calls_take_the_shortest_path():
    assert routes(triangle()) == {"a_c": (("a_b", "b_c"), 6), "a_b": (("a_b",), 2)}
    assert routes(triangle(), routing="hops")["a_c"] == (("a_c",), 6)


def test_an_edge_gives_its_link_a_cost_and_a_capacity():
    link = lossnet.topology("backbone", graph=triangle()).stations["a_b"]
    assert (link.cost, link.capacity) == (4, 9)


def test_directions_are_added_only_where_edges_have_none():
    demands = {("a", "b"): 1, ("b", "a"): 3, ("c", "c"): 9, ("b", "c"): 0}
    assert routes(triangle(demands=demands)) == {"a_b": (("a_b",), 8)}
    directed = triangle(demands=demands).to_directed()
    assert routes(directed) == {"a_b": (("a_b",), 2), "b_a": (("b_a",), 6)}


@pytest.mark.parametrize("key", ["edges", "links"])
def test_a_node_link_file_reads_like_its_graph(tmp_path, key):
    data = {
        "graph": {"demands": {"1": {"3": 1}}},
        "nodes": [{"id": 1, "name": "Köln"}, {"id": 2, "name": "Bonn"}, {"id": 3, "name": "Trier"}],
        key: [{"source": 1, "target": 2}, {"source": 2, "target": 3}],
    }
    (file := tmp_path / "net.json").write_text(json.dumps(data, ensure_ascii=False), "utf-8-sig")
    assert routes(file) == routes(str(file)) == {"Köln_Trier": (("Bonn_Köln", "Bonn_Trier"), 8)}


def test_nobel_us():
    pytest.importorskip("topohub")
    network = lossnet.topology("backbone", graph="nobel-us")
    assert (network.name, len(network.stations), len(network.classes)) == ("nobel-us", 21, 91)
    assert network.layout.rate.sum() == pytest.approx(500)
    assert {each.max_loss for each in network.classes.values()} == {0.01}
    with pytest.raises(lossnet.InputError, match="Did you mean 'nobel-us'"):
        lossnet.topology("backbone", graph="noble-us")


def test_without_topohub_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "topohub", None)
    with pytest.raises(lossnet.InputError, match=r"lossnet\[topohub\]"):
        lossnet.topology("backbone", graph="nobel-us")


def changed(graph, *edge, **data):
    graph.add_edge(*edge, **data)
    return graph


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (triangle(demands={}), "no demand"),
        (triangle(demands=[1]), "not a table"),
        (triangle(demands={"a": 1}), "no two ends"),
        (triangle(demands={"a": {"z": 1}}), "'z', which is no node"),
        (triangle(demands={"a": {"b": -1}}), "demand from 'a' to 'b' is -1"),
        (triangle(demands={"a": {"b": np.nan}}), "is nan"),
        (triangle(nx.DiGraph, {"c": {"a": 1}}), "no path from 'c' to 'a'"),
        (changed(triangle(), "c", "d"), "dist from 'c' to 'd' is None"),
        (changed(triangle(nx.MultiGraph), "a", "b"), "several edges"),
        (changed(changed(triangle(), "a_b", "c", dist=1), "a", "b_c", dist=1), "Rename"),
        ("missing.json", "cannot read"),
        (7, "not a graph"),
    ],
)
def test_a_faulty_graph_is_refused(graph, cause):
    with pytest.raises(lossnet.InputError, match=cause):
        routes(graph)


@pytest.mark.parametrize("text", ["", "[1]", '{"nodes": []}', '{"nodes": [1], "edges": []}'])
def test_a_file_that_holds_no_graph_is_refused(tmp_path, text):
    (file := tmp_path / "net.json").write_text(text)
    with pytest.raises(lossnet.InputError, match="not node-link JSON"):
        routes(file)
