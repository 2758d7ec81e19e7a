"""The search for a node's best split by the Gini score, for two classes.

A class's weight is not always exactly 1, and then rounding decides which cuts tie. So each sum
here is formed in the order that gives randomForest's result; an algebraically equal form may not.
A row's weight is held as a pair with 0 for the other class, which is exact and needs no branch.
"""

from typing import NamedTuple

import numpy as np

from pyteh.learners.forest.bins import Column, bin_at
from pyteh.learners.forest.bootstrap import Sample, weights_of
from pyteh.learners.forest.quicksort import STACK_SHAPE, quicksort
from pyteh.rng.twister import Twister, uniform
from pyteh.system.jit import helper

NO_CUT = -1
# Far more than the rounding of the tests that spare most cuts their divisions.
MARGIN = 1 - 1e-12
MOST_LEVELS_FOR_ALL_SUBSETS = 10
# A row weighs about 1 or more, so a side that weighs less than this holds rounding error alone.
_EMPTY = 0.5


class LevelTotals(NamedTuple):
    """Scratch space for the search of a factor."""

    weights: np.ndarray  # float64[levels, 2]
    shares: np.ndarray  # float64 a level
    order: np.ndarray  # uint32 a level
    stack: np.ndarray


def level_totals(levels: int) -> LevelTotals:
    return LevelTotals(
        weights=np.empty((levels, 2)),
        shares=np.empty(levels),
        order=np.empty(levels, dtype=np.uint32),
        stack=np.empty(STACK_SHAPE, dtype=np.int64),
    )


@helper
def search_numeric(
    ordered: np.ndarray,
    column: Column,
    sample: Sample,
    totals: tuple[float, float],
    best: float,
    twister: Twister,
) -> tuple[float, int]:
    """The best score so far, and the last of the `ordered` rows to go left if this column wins."""
    left0, left1, left_squares, left_weight = 0.0, 0.0, 0.0, 0.0
    right0, right1 = totals
    right_squares, right_weight = right0 * right0 + right1 * right1, right0 + right1
    cut, ties, above = NO_CUT, 1, bin_at(column, ordered[0])
    for i in range(len(ordered) - 1):
        below, above = above, bin_at(column, ordered[i + 1])
        weight0, weight1 = weights_of(sample, ordered[i])
        left_squares += weight0 * (2 * left0 + weight0) + weight1 * (2 * left1 + weight1)
        right_squares += weight0 * (weight0 - 2 * right0) + weight1 * (weight1 - 2 * right1)
        left_weight += weight0 + weight1
        right_weight -= weight0 + weight1
        left0, left1 = left0 + weight0, left1 + weight1
        right0, right1 = right0 - weight0, right1 - weight1
        # Most cuts fail this test, which needs no division. Its left side is positive, so the last
        # factor rules out a cut between equal values without a branch.
        scaled = left_squares * right_weight + right_squares * left_weight
        if scaled * (below < above) < best * MARGIN * left_weight * right_weight:
            continue
        score = left_squares / left_weight + right_squares / right_weight
        if score >= best:
            if score > best:
                best, cut, ties = score, i, 1
            ties += 1
            if uniform(twister) < 1 / ties:
                cut = i
    return best, cut


@helper
def _score(
    left: tuple[float, float], left_weight: float, right: tuple[float, float], right_weight: float
) -> float:
    if left_weight < _EMPTY or right_weight < _EMPTY:
        return 0.0
    left_squares = left[0] * left[0] + left[1] * left[1]
    right_squares = right[0] * right[0] + right[1] * right[1]
    return left_squares / left_weight + right_squares / right_weight


@helper
def _search_subsets(
    weights: np.ndarray, totals: tuple[float, float], best: float, goes_left: np.ndarray
) -> float:
    levels, chosen = len(weights), 0
    for subset in range(1, 1 << (levels - 1)):
        left0, left1 = 0.0, 0.0
        for level in range(levels - 1):
            member = (subset >> level) & 1
            left0 += member * weights[level, 0]
            left1 += member * weights[level, 1]
        left_weight = left0 + left1
        right = (totals[0] - left0, totals[1] - left1)
        score = _score((left0, left1), left_weight, right, totals[0] + totals[1] - left_weight)
        if score > best:
            best, chosen = score, subset
    if chosen:
        for level in range(levels):
            goes_left[level] = (chosen >> level) & 1
    return best


@helper
def _first_class_share(weights: np.ndarray, level: int) -> float:
    weight = weights[level, 0] + weights[level, 1]
    return weights[level, 0] / weight if weight > 0 else 0.0


@helper
def _search_by_share(
    weights: np.ndarray,
    totals: tuple[float, float],
    best: float,
    work: LevelTotals,
    goes_left: np.ndarray,
) -> float:
    levels = len(weights)
    shares, order = work.shares[:levels], work.order[:levels]
    for level in range(levels):
        shares[level], order[level] = _first_class_share(weights, level), level
    quicksort(shares, order, work.stack, False)
    left, left_weight = (0.0, 0.0), 0.0
    right, right_weight = totals, totals[0] + totals[1]
    cut = NO_CUT
    for i in range(levels - 1):
        weight0, weight1 = weights[order[i], 0], weights[order[i], 1]
        left, right = (
            (left[0] + weight0, left[1] + weight1),
            (right[0] - weight0, right[1] - weight1),
        )
        left_weight += weight0 + weight1
        right_weight -= weight0 + weight1
        score = _score(left, left_weight, right, right_weight)
        if shares[i] < shares[i + 1] and score > best:
            best, cut = score, i
    if cut != NO_CUT:
        midpoint = (shares[cut] + shares[cut + 1]) / 2
        for level in range(levels):
            goes_left[level] = _first_class_share(weights, level) < midpoint
    return best


@helper
def search_factor(
    rows: np.ndarray,
    column: Column,
    sample: Sample,
    totals: tuple[float, float],
    best: float,
    work: LevelTotals,
    goes_left: np.ndarray,
) -> float:
    """The best score so far. If this factor raised it, `goes_left` marks its left levels."""
    by_level = work.weights[: len(goes_left)]
    for level in range(len(by_level)):
        by_level[level, 0] = by_level[level, 1] = 0.0
    for i in range(len(rows)):
        code, (weight0, weight1) = bin_at(column, rows[i]), weights_of(sample, rows[i])
        by_level[code, 0] += weight0
        by_level[code, 1] += weight1
    if len(by_level) <= MOST_LEVELS_FOR_ALL_SUBSETS:
        return _search_subsets(by_level, totals, best, goes_left)
    return _search_by_share(by_level, totals, best, work, goes_left)
