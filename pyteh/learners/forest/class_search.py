"""The search for a node's best split by the Gini score, for any number of weighted classes.

As in `gini`, each sum is formed in the order that gives randomForest's result.
"""

from typing import NamedTuple

import numpy as np

from pyteh.learners.forest.gini import MOST_LEVELS_FOR_ALL_SUBSETS, NO_CUT
from pyteh.learners.forest.quicksort import STACK_SHAPE, quicksort
from pyteh.rng.twister import Twister, uniform
from pyteh.system.jit import helper

_RANDOM_SUBSETS = 512
# The least weight of a usable side. The left side of a subset has a limit of its own.
_LIGHTEST, _LIGHTEST_SUBSET = float(np.float32(1e-5)), 1e-8


class Search(NamedTuple):
    label: np.ndarray  # uint32 a row
    weight: np.ndarray  # float64 a row: its class's weight, added once for each draw
    left: np.ndarray  # float64 a class
    right: np.ndarray
    by_level: np.ndarray  # float64[levels, classes]
    member: np.ndarray  # bool a level
    shares: np.ndarray  # float64[2, levels]: of the first class, by level and sorted
    order: np.ndarray  # uint32 a level
    stack: np.ndarray


def new_search(label: np.ndarray, classes: int, levels: int) -> Search:
    return Search(
        label=label.astype(np.uint32),
        weight=np.empty(len(label)),
        left=np.empty(classes),
        right=np.empty(classes),
        by_level=np.empty((levels, classes)),
        member=np.empty(levels, dtype=np.bool_),
        shares=np.empty((2, levels)),
        order=np.empty(levels, dtype=np.uint32),
        stack=np.empty(STACK_SHAPE, dtype=np.int64),
    )


@helper
def wins_tie(ties: int, twister: Twister) -> bool:
    """For cuts and leaves, randomForest holds the chance in single precision."""
    return bool(uniform(twister) < np.float32(1 / ties))


@helper
def squares_and_sum(totals: np.ndarray) -> tuple[float, float]:
    squares, total = 0.0, 0.0
    for label in range(len(totals)):
        squares, total = squares + totals[label] * totals[label], total + totals[label]
    return squares, total


@helper
def search_numeric(
    ordered: np.ndarray,
    values: np.ndarray,
    totals: np.ndarray,
    best: float,
    search: Search,
    twister: Twister,
) -> tuple[float, int]:
    """The best score so far, and the last of the `ordered` rows to go left if this column wins."""
    left, right = search.left, search.right
    for label in range(len(totals)):
        left[label], right[label] = 0.0, totals[label]
    right_squares, right_weight = squares_and_sum(totals)
    left_squares, left_weight, cut, ties = 0.0, 0.0, NO_CUT, 1
    for i in range(len(ordered) - 1):
        own, weight = search.label[ordered[i]], search.weight[ordered[i]]
        left_squares += weight * (2 * left[own] + weight)
        right_squares += weight * (weight - 2 * right[own])
        left_weight, right_weight = left_weight + weight, right_weight - weight
        left[own], right[own] = left[own] + weight, right[own] - weight
        score = left_squares / left_weight + right_squares / right_weight
        usable = min(left_weight, right_weight) > _LIGHTEST
        if (score >= best) & usable & (values[ordered[i]] < values[ordered[i + 1]]):
            if score > best:
                best, cut, ties = score, i, 1
            ties += 1
            if wins_tie(ties, twister):
                cut = i
    return best, cut


@helper
def _search_subsets(
    totals: np.ndarray, best: float, search: Search, goes_left: np.ndarray, twister: Twister
) -> float:
    levels, whole = len(goes_left), squares_and_sum(totals)[1]
    every = levels <= MOST_LEVELS_FOR_ALL_SUBSETS
    for subset in range(1, 1 << (levels - 1) if every else _RANDOM_SUBSETS + 1):
        for level in range(levels):
            search.member[level] = (subset >> level) & 1 == 1 if every else uniform(twister) > 0.5
        left_squares, left_weight, right_squares = 0.0, 0.0, 0.0
        for label in range(len(totals)):
            left = 0.0
            for level in range(levels):
                left += search.member[level] * search.by_level[level, label]
            left_squares, left_weight = left_squares + left * left, left_weight + left
            right_squares += (totals[label] - left) * (totals[label] - left)
        score = left_squares / left_weight + right_squares / (whole - left_weight)
        if score > best and left_weight > _LIGHTEST_SUBSET and whole - left_weight > _LIGHTEST:
            best = score
            for level in range(levels):
                goes_left[level] = search.member[level]
    return best


@helper
def _search_by_share(
    totals: np.ndarray, best: float, search: Search, goes_left: np.ndarray
) -> float:
    """For two classes."""
    levels, weights = len(goes_left), search.by_level
    shares, ascending, order = search.shares[0], search.shares[1][:levels], search.order[:levels]
    for level in range(levels):
        weight = weights[level, 0] + weights[level, 1]
        shares[level] = ascending[level] = weights[level, 0] / weight if weight > 0 else 0.0
        order[level] = level
    quicksort(ascending, order, search.stack, False)
    left0, left1, right0, right1 = 0.0, 0.0, totals[0], totals[1]
    left_weight, right_weight, cut = 0.0, totals[0] + totals[1], NO_CUT
    for i in range(levels - 1):
        first, second = weights[order[i], 0], weights[order[i], 1]
        left0, left1, right0, right1 = (
            left0 + first,
            left1 + second,
            right0 - first,
            right1 - second,
        )
        left_weight, right_weight = left_weight + (first + second), right_weight - (first + second)
        score = (left0 * left0 + left1 * left1) / left_weight
        score += (right0 * right0 + right1 * right1) / right_weight
        usable = ascending[i] < ascending[i + 1] and min(left_weight, right_weight) > _LIGHTEST
        if usable and score > best:
            best, cut = score, i
    if cut != NO_CUT:
        for level in range(levels):
            goes_left[level] = shares[level] < (ascending[cut] + ascending[cut + 1]) / 2
    return best


@helper
def search_factor(
    rows: np.ndarray,
    codes: np.ndarray,
    totals: np.ndarray,
    best: float,
    search: Search,
    goes_left: np.ndarray,
    twister: Twister,
) -> float:
    """The best score so far. If this factor raised it, `goes_left` marks its left levels."""
    for level in range(len(goes_left)):
        for label in range(len(totals)):
            search.by_level[level, label] = 0.0
    varies = False
    for row in rows:
        search.by_level[codes[row], search.label[row]] += search.weight[row]
        varies |= codes[row] != codes[rows[0]]
    if not varies:
        return best
    if len(totals) == 2 and len(goes_left) > MOST_LEVELS_FOR_ALL_SUBSETS:
        return _search_by_share(totals, best, search, goes_left)
    return _search_subsets(totals, best, search, goes_left, twister)
