"""How grown trees are stored, and how rows are sent down them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyteh.jit import helper, kernel

LEAF = -1
NUMERIC = -1
# Trees are grown in blocks of about this many nodes, since their size is not known beforehand.
_BLOCK_NODES = 1 << 17
# Rows go down a tree in batches of this many, so that their values stay in the processor's cache.
BATCH_ROWS = 1 << 14


class Trees(NamedTuple):
    """Several trees, one after another, with each tree's nodes in order of creation."""

    roots: np.ndarray  # int64 a tree, and one more for the first unused node
    column: np.ndarray  # int32 a node: the column that it splits, or LEAF
    left: np.ndarray  # int32 a node: its left child; the right child is the next node
    value: np.ndarray  # float64 a node: the threshold, or a leaf's prediction
    subset: np.ndarray  # int32 a node: where its levels start in `goes_left`, or NUMERIC
    goes_left: np.ndarray  # bool a level of each split on a factor


class Descent(NamedTuple):
    """Scratch space for sending rows down a tree."""

    rows: np.ndarray  # uint32 a row
    spare: np.ndarray  # uint32 a row
    pending: np.ndarray  # int64[depth, 3]: node, and the range of `rows` that reached it


class OutOfBag(NamedTuple):
    times: np.ndarray  # float64 a row: the trees that left it out
    totals: np.ndarray  # float64 a row: the sum of their predictions
    descent: Descent


def _empty_trees(trees: int, nodes: int, levels: int) -> Trees:
    return Trees(
        roots=np.zeros(trees + 1, dtype=np.int64),
        column=np.empty(nodes, dtype=np.int32),
        left=np.empty(nodes, dtype=np.int32),
        value=np.empty(nodes),
        subset=np.empty(nodes, dtype=np.int32),
        goes_left=np.empty(levels, dtype=np.bool_),
    )


def _trimmed(trees: Trees, count: int, levels: int) -> Trees:
    """A copy of the first `count` trees that holds no unused room."""
    nodes = trees.roots[count]
    return Trees(
        roots=trees.roots[: count + 1].copy(),
        column=trees.column[:nodes].copy(),
        left=trees.left[:nodes].copy(),
        value=trees.value[:nodes].copy(),
        subset=trees.subset[:nodes].copy(),
        goes_left=trees.goes_left[:levels].copy(),
    )


def descent(rows: int) -> Descent:
    # Pending ranges are disjoint and never empty, so there are at most as many as rows.
    return Descent(
        rows=np.empty(rows, dtype=np.uint32),
        spare=np.empty(rows, dtype=np.uint32),
        pending=np.empty((rows + 1, 3), dtype=np.int64),
    )


def out_of_bag(rows: int) -> OutOfBag:
    return OutOfBag(times=np.zeros(rows), totals=np.zeros(rows), descent=descent(rows))


def grow_in_blocks(
    fill: Callable[[Trees], tuple[int, int]], trees: int, rows: int, most_levels: int
) -> list[Trees]:
    """`fill` grows trees while a block `has_room`, and returns the trees and levels it stored."""
    blocks = []
    while trees:
        nodes, levels = 2 * rows + 1 + _BLOCK_NODES, (rows + _BLOCK_NODES) * most_levels
        block = _empty_trees(trees, nodes, levels)
        grown, levels_stored = fill(block)
        blocks.append(_trimmed(block, grown, levels_stored))
        trees -= grown
    return blocks


@helper
def has_room(trees: Trees, grown: int, subset: int, most_nodes: int, most_levels: int) -> bool:
    """Whether another tree is wanted, and the largest possible one would fit."""
    return (
        grown < len(trees.roots) - 1
        and trees.roots[grown] + most_nodes <= len(trees.column)
        and subset + most_nodes // 2 * most_levels <= len(trees.goes_left)
    )


@helper
def partition(trees: Trees, node: int, x: np.ndarray, rows: np.ndarray, spare: np.ndarray) -> int:
    """Move the rows that go left to the front, keeping their order, and count them.

    Every row is written to both sides, and only one side advances: a branch would be mispredicted
    half the time.
    """
    values, threshold, subset = x[trees.column[node]], trees.value[node], trees.subset[node]
    left = 0
    if subset == NUMERIC:
        for i in range(len(rows)):
            row = rows[i]
            rows[np.uint32(left)] = spare[np.uint32(i - left)] = row
            left += values[row] <= threshold
    else:
        goes_left = trees.goes_left[subset:]
        for i in range(len(rows)):
            row = rows[i]
            rows[np.uint32(left)] = spare[np.uint32(i - left)] = row
            left += goes_left[np.uint32(values[row])]
    for i in range(len(rows) - left):
        rows[np.uint32(left + i)] = spare[i]
    return left


@helper
def _add_prediction(prediction: float, rows: np.ndarray, totals: np.ndarray) -> None:
    for i in range(len(rows)):
        totals[rows[i]] += prediction


@helper
def _add_tree(
    trees: Trees,
    root: int,
    x: np.ndarray,
    work: Descent,
    count: int,
    pairs: int,
    totals: np.ndarray,
) -> None:
    """Add one tree's prediction to `totals`, for the first `count` of `work.rows`.

    Unless `pairs` is 0, each row has a twin `pairs` rows on that differs in the last column alone.
    It stands for its twin until a split on that column. Then both go on, in the rest of `work.rows`.
    """
    node, start, end, depth = root, 0, count, 0
    while True:
        rows, paired = work.rows[start:end], start < pairs
        if trees.column[node] == LEAF:
            if trees.value[node] != 0:
                _add_prediction(trees.value[node], rows, totals)
                if paired:
                    _add_prediction(trees.value[node], rows, totals[pairs:])
            if depth == 0:
                return
            depth -= 1
            pending = work.pending[depth]
            node, start, end = pending[0], pending[1], pending[2]
            continue
        if paired and trees.column[node] == len(x) - 1:
            start, end = pairs, pairs + 2 * len(rows)
            both = work.rows[start:end]
            for i in range(len(rows)):
                both[2 * i], both[2 * i + 1] = rows[i], rows[i] + pairs
            rows = both
        middle = start + partition(trees, node, x, rows, work.spare)
        node = trees.left[node]
        if middle == start:
            node += 1
        elif middle < end:
            work.pending[depth, 0], work.pending[depth, 1] = node + 1, middle
            work.pending[depth, 2] = end
            depth += 1
            end = middle


@helper
def add_out_of_bag(
    trees: Trees, root: int, x: np.ndarray, draws: np.ndarray, bag: OutOfBag
) -> None:
    """Add one tree's prediction to the `bag`, for the rows that its bootstrap never drew."""
    for first in range(0, len(draws), BATCH_ROWS):
        count = 0
        for row in range(first, min(first + BATCH_ROWS, len(draws))):
            left_out = draws[row] == 0
            bag.descent.rows[count] = row
            bag.times[row] += left_out
            count += left_out
        _add_tree(trees, root, x, bag.descent, count, 0, bag.totals)


@kernel
def _add_trees(trees: Trees, x: np.ndarray, work: Descent, pairs: int, totals: np.ndarray) -> None:
    n = len(totals) - pairs
    for first in range(0, n, BATCH_ROWS):
        count = min(BATCH_ROWS, n - first)
        for tree in range(len(trees.roots) - 1):
            for i in range(count):
                work.rows[i] = first + i
            _add_tree(trees, trees.roots[tree], x, work, count, pairs, totals)


def mean_prediction(forest: list[Trees], x: np.ndarray) -> np.ndarray:
    """`x` has a row for each column of the data. The same patients under two arms share one pass."""
    n = x.shape[1]
    pairs = n // 2 if np.array_equal(x[:-1, : n // 2], x[:-1, n // 2 :]) else 0
    totals, work = np.zeros(n), descent(n + pairs)
    for trees in forest:
        _add_trees(trees, x, work, pairs, totals)
    return totals / sum(len(trees.roots) - 1 for trees in forest)
