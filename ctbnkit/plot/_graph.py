"""The network as a diagram."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

from ctbnkit.errors import ModelError
from ctbnkit.model.network import CTBN
from ctbnkit.plot._style import BLUE, PLAIN, VERMILION, Axes, axes_or_new, legend_below, shortened

_MOST_NODES = 200
_BOXES = {
    "process": {"boxstyle": "round,pad=0.45", "facecolor": "#DCECF7", "edgecolor": BLUE},
    "input": {"boxstyle": "square,pad=0.45", "facecolor": "#EEEEEE", "edgecolor": "#555555"},
    "observation": {"boxstyle": "round,pad=0.45", "facecolor": "white", "edgecolor": VERMILION, "ls": "--"},
}


def network(
    network: CTBN, *, positions: Mapping[str, tuple[float, float]] | None = None, ax: Axes | None = None
) -> Axes:
    """The nodes and edges. `positions` gives each node's (x, y), as NetworkX's layouts do."""
    if not isinstance(network, nx.DiGraph):
        raise TypeError(f"Expected a network, not a {type(network).__name__}.")
    if not 0 < len(network) <= _MOST_NODES:
        raise ValueError(
            f"The plot takes 1 to {_MOST_NODES} nodes, not {len(network)}. Use network.subgraph."
        )
    places = _layout(network) if positions is None else positions
    if missing := [name for name in network if name not in places]:
        raise ModelError(f"positions leaves out {missing[0]!r}. Give every node its (x, y).")
    points = np.array([places[name] for name in network], dtype=float)
    extent = np.ptp(points, axis=0)
    width = float(np.clip(1.5 * extent[0] + 2, 5, 16)) if positions is None else 8.0
    ax = axes_or_new(ax, float(np.clip(width * 0.8 * (extent[1] + 1) / (extent[0] + 1), 1.8, 12)), width)
    kinds = {name: _kind(attributes) for name, attributes in network.nodes(data=True)}
    size = float(np.clip(50 / math.sqrt(len(network)), 5, 10))
    boxes = {}
    for name, kind in kinds.items():
        label = textwrap.fill(shortened(name), 16)
        text = ax.text(*places[name], label, ha="center", va="center", size=size, bbox=_BOXES[kind], **PLAIN)
        boxes[name] = text.get_bbox_patch()
    for parent, child in network.edges:
        bend = 0.25 if network.has_edge(child, parent) else 0.0
        arrow = {"arrowstyle": "-|>", "color": "#333333", "connectionstyle": f"arc3,rad={bend}"}
        ends = {"patchA": boxes[parent], "patchB": boxes[child]}
        # Drawn after the boxes, whose outlines are known only then.
        ax.annotate("", places[child], places[parent], size=1.4 * size, arrowprops=arrow | ends, zorder=4)
    margin = np.where(extent > 0, extent / math.sqrt(len(network)) * 0.4, 1)
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_axis_off()
    if len(set(kinds.values())) > 1:
        legend_below(ax, list({kind: (boxes[name], kind) for name, kind in kinds.items()}.values()))
    return ax


def _kind(attributes: Mapping[str, Any]) -> str:
    return "observation" if "observation" in attributes else "input" if attributes.get("input") else "process"


def _layout(network: CTBN) -> dict[str, Any]:
    """Kamada and Kawai's, in units of one edge, turned so that it is wide and flows to the right."""
    names = list(network)
    if len(names) == 1:
        return {names[0]: (0.0, 0.0)}
    graph = nx.Graph()
    graph.add_nodes_from(names)
    graph.add_edges_from(network.edges)
    steps = nx.floyd_warshall_numpy(graph, names)
    steps[np.isinf(steps)] = 1 + steps[np.isfinite(steps)].max() / 2  # keeps separate parts in sight
    distances = {name: dict(zip(names, row, strict=True)) for name, row in zip(names, steps, strict=True)}
    starts = [nx.circular_layout(graph), *(nx.random_layout(graph, seed=seed) for seed in range(4))]
    layouts = [nx.kamada_kawai_layout(graph, dist=distances, pos=start) for start in starts]
    points = min((_fitted(np.array(list(found.values())), steps) for found in layouts), key=lambda f: f[0])[1]
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    flow = sum((points[names.index(b)] - points[names.index(a)] for a, b in network.edges), np.zeros(2))
    points = (points * np.where(flow * [1, -1] < 0, -1, 1)).round(1)  # so that a chain is straight
    return dict(zip(names, map(tuple, points), strict=True))


def _fitted(points: Any, steps: Any) -> tuple[float, Any]:
    """How far distances on the page are from those in the graph, and the points at the best scale."""
    apart = steps > 0
    ratios = np.linalg.norm(points[:, None] - points, axis=2)[apart] / steps[apart]
    scale = ratios.sum() / (ratios**2).sum()
    return float(((scale * ratios - 1) ** 2).sum()), points * scale
