"""Where the stations of a diagram go. Stations are numbers, and links have weights."""

import itertools
import math
from collections.abc import Mapping

import networkx as nx
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist, pdist

from lossnet.core.fields import Floats

Links = Mapping[tuple[int, int], float]
_SPARE_CELLS = 1.15  # cells for each station: more gives shorter links, and a taller figure


def in_columns(count: int, links: Links, most: int) -> list[list[int]]:
    """Columns in which the heavy links run left to right. Without links, rows of `most`."""
    if not links:
        return [list(range(start, count, most)) for start in range(min(count, most))]
    graph = nx.empty_graph(count, nx.DiGraph)
    for source, target in sorted(links, key=lambda link: -links[link]):
        if not nx.has_path(graph, target, source):
            graph.add_edge(source, target)
    columns: list[list[int]] = []
    height: dict[int, float] = {}
    for generation in nx.topological_generations(graph):
        # Each goes level with those that feed it, so that few links cross.
        pull = {n: np.mean([height[m] for m in graph.pred[n]] or [0]) for n in generation}
        columns.append(sorted(generation, key=lambda node: (pull[node], node)))
        height |= {node: row - len(generation) / 2 for row, node in enumerate(columns[-1])}
    return columns


def on_a_map(count: int, links: Links, width: float, cell: tuple[float, float]) -> Floats:
    """[station, 2] centres, with linked stations near each other and a `cell` of room for each."""
    across = min(int(width // cell[0]), max(math.ceil(1.1 * math.sqrt(count)), 5))
    down = max(math.ceil(_SPARE_CELLS * count / (across - 0.5)), min(count // 2, 4), 1)
    pitch = max(cell[1], 0.7 * width / across)
    free = _kamada_kawai(count, links) * [width - cell[0], (down - 1) * pitch]
    if count < 2 or pdist(free / cell, "chebyshev").min() >= 0.8:
        return np.asarray(free)
    cells = np.array(
        [
            ((column + row % 2 / 2) * (width - cell[0]) / (across - 1), row * pitch)
            for row in range(down)
            for column in range(across - row % 2)
        ]
    )
    taken = linear_sum_assignment(cdist(free, cells, "sqeuclidean"))[1]
    return np.asarray(cells[_swap_to_shorten(taken.tolist(), cells, links)])


def _kamada_kawai(count: int, links: Links) -> Floats:
    """Kamada and Kawai's layout in the unit square, lying on its long side."""
    heaviest = max(links.values(), default=1.0)
    graph = nx.empty_graph(count)
    for (source, target), weight in sorted(links.items(), key=lambda item: item[1]):
        graph.add_edge(source, target, weight=2 - (weight / heaviest) ** 0.25)
    lengths = nx.floyd_warshall_numpy(graph)
    lengths[np.isinf(lengths)] = lengths[np.isfinite(lengths)].max() + 1
    distances = {node: dict(enumerate(row)) for node, row in enumerate(lengths)}
    points = np.array(list(nx.kamada_kawai_layout(graph, distances).values()))
    points = points @ np.linalg.svd(points - points.mean(axis=0))[2].T
    points *= np.where(points[0] > points.mean(axis=0), -1, 1)  # the first goes to the top left
    extent = np.ptp(points, axis=0)
    # A line stays a line: its slight bends are not stretched to fill the square.
    extent = np.where(extent < 0.2 * extent.max(), np.inf, np.maximum(extent, 1e-9))
    return np.asarray((points - points.min(axis=0)) / extent)


def _swap_to_shorten(taken: list[int], cells: Floats, links: Links) -> list[int]:
    """Swap what two cells hold for as long as that shortens the links."""
    count = len(taken)
    order = taken + sorted(set(range(len(cells))) - set(taken))
    weights, lengths = np.zeros((len(cells), len(cells))), cdist(cells, cells) ** 1.5
    for (source, target), weight in links.items():
        weights[source, target] += math.sqrt(weight)
    weights = (weights + weights.T) / (weights.max() or 1)
    for _ in range(6):
        for a, b in itertools.product(range(count), range(len(cells))):
            further = lengths[order[b], order] - lengths[order[a], order]
            further[[a, b]] = 0
            if (weights[a] - weights[b]) @ further < -1e-6:
                order[a], order[b] = order[b], order[a]
    return order[:count]
