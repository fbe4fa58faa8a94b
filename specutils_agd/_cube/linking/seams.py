"""Join the clouds of tiles that were linked apart.

Tiles overlap, so the components near a border were linked twice. Two clouds are one if most of the
smaller one's components there are in the other.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, groupby

import numpy as np

from ..._solver.solution import Solution, make_table
from ..blocks import Block
from . import tuning
from .graph import join, pair_keys, rivals_in
from .points import match, meetings

# Two tiles are compared in this many pixels on each side of their border.
_SEAM = math.ceil(tuning.NEAR)


@dataclass(frozen=True, eq=False)
class Edges:
    """What the rest of a cube must know of a tile's clouds."""

    sizes: np.ndarray  # the pixels of each cloud within the tile
    light: np.ndarray  # and its flux there
    rivals: np.ndarray  # the pairs of clouds that share one of those pixels
    border: np.ndarray  # a table of the clouds' components near the border, in order of pixel


def _depth(tile: Block, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return how many pixels lie between some places and a tile's border; negative outside."""
    rows, columns = tile.rows, tile.columns
    return np.min([y - rows.start, rows.stop - 1 - y, x - columns.start, columns.stop - 1 - x], 0)


def edges_of(solution: Solution, tile: Block) -> Edges:
    """Summarise the linked solution of a tile and its margin."""
    (rows, columns), held = tile.box, solution.components["cloud"] >= 0
    table = solution.components[held]
    y, x = divmod(solution.owners()[held], columns.stop - columns.start)
    y, x, cloud = y + rows.start, x + columns.start, table["cloud"].astype(np.int64)
    pixel, depth, count = y * tile.plane[1] + x, _depth(tile, y, x), cloud.max(initial=-1) + 1
    own, near = depth >= 0, (depth >= -_SEAM) & (depth < _SEAM)
    light = np.abs(table["amplitude"]) * table["stddev"]
    keys = np.unique(pair_keys(cloud[own][rivals_in(pixel[own])], count))
    border = {"pixel": pixel} | {name: table[name] for name in ("cloud", "mean", "stddev")}
    return Edges(
        np.bincount(cloud[own], minlength=count),
        np.bincount(cloud[own], light[own], count),
        np.array(divmod(keys, max(count, 1))),
        make_table(border)[near],
    )


def _links(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of clouds that two tables of the same pixels agree on, and their votes."""
    i, j = meetings(a["pixel"], b["pixel"])
    gaps = np.abs(a["mean"][i] - b["mean"][j]) / np.minimum(a["stddev"][i], b["stddev"][j])
    gaps += np.abs(np.log(a["stddev"][i] / b["stddev"][j]))
    i, j, gaps = i[gaps < 1], j[gaps < 1], gaps[gaps < 1]
    same = match(i, j, gaps)
    pairs, votes = np.unique([a["cloud"][i[same]], b["cloud"][j[same]]], axis=1, return_counts=True)
    smaller = np.minimum(np.bincount(a["cloud"])[pairs[0]], np.bincount(b["cloud"])[pairs[1]])
    agreed = votes > smaller / 2
    return pairs[:, agreed], votes[agreed]


def _neighbors(tiles: Sequence[Block]) -> list[tuple[int, int]]:
    """List the pairs of tiles that share a side."""
    sides: dict[tuple[range, int, int], list[int]] = {}
    for number, tile in enumerate(tiles):
        for axis, (along, across) in enumerate(
            [(tile.rows, tile.columns), (tile.columns, tile.rows)]
        ):
            for end in (across.start, across.stop):
                sides.setdefault((along, end, axis), []).append(number)
    return [pair for numbers in sides.values() for pair in combinations(numbers, 2)]


def _borders(
    tiles: Sequence[Block], edges: Sequence[Edges], whole_circle: bool
) -> Iterator[tuple[tuple[int, int], list[np.ndarray]]]:
    """Yield the pairs of tiles that meet, and their tables of the components there."""
    width = tiles[0].plane[1]
    for pair in _neighbors(tiles):
        tables = []
        for ours, theirs in (pair, pair[::-1]):
            table = edges[ours].border
            depth = _depth(tiles[theirs], *divmod(table["pixel"], width))
            tables.append(table[(depth >= -_SEAM) & (depth < _SEAM)])
        yield pair, tables
    # The first and last columns of a whole circle are compared as if they were one.
    for _, row in groupby(range(len(tiles) * whole_circle), lambda number: tiles[number].rows):
        numbers = list(row)
        west, east = edges[numbers[0]].border, edges[numbers[-1]].border
        west, east = west[west["pixel"] % width == 0], east[east["pixel"] % width == width - 1]
        east["pixel"] -= width - 1
        yield (numbers[0], numbers[-1]), [west, east]


def number_clouds(
    tiles: Sequence[Block], edges: Sequence[Edges], whole_circle: bool
) -> list[np.ndarray]:
    """Return for each tile its clouds' numbers in the cube, from the brightest; -1 if too small."""
    starts = np.cumsum([0, *(each.sizes.size for each in edges)])
    links, votes = [np.empty((2, 0), int)], [np.empty(0, int)]
    for pair, tables in _borders(tiles, edges, whole_circle):
        found, counts = _links(*tables)
        links.append(found + starts[list(pair), None])
        votes.append(counts)
    sizes, light = (np.concatenate([getattr(e, n) for e in edges]) for n in ("sizes", "light"))
    rivals = np.hstack([e.rivals + start for e, start in zip(edges, starts, strict=False)])
    order = np.argsort(-np.concatenate(votes), kind="stable")
    group = join(sizes, np.hstack(links)[:, order], rivals)
    large = np.bincount(group, sizes) >= tuning.SMALLEST
    rank = np.argsort(np.argsort(np.where(large, -np.bincount(group, light), 1), kind="stable"))
    return np.split(np.where(large, rank, -1)[group].astype(np.int32), starts[1:-1])
