"""A quicker search of a numeric column, for when both class weights are exactly 1.

Every sum is then a whole number, so rows can be added in any order. They are counted into one bin
for each distinct value, in place of being sorted, and only the bins are scanned. Rows are also
divided by their bins, which take half the cache of their values.
"""

from typing import NamedTuple

import numpy as np

from pyteh.jit import helper
from pyteh.learners.forest.gini import NO_CUT
from pyteh.learners.forest.ordering import RankSet, read_ranks, set_rank
from pyteh.rng.twister import Twister, uniform

# A row's or a bin's two counts share a word: all draws below this bit, the second class's above.
SECOND_CLASS = 32
_LOW_HALF = (1 << SECOND_CLASS) - 1
# Far more than the rounding of the test that spares most cuts their divisions.
_MARGIN = 1 - 1e-12


class Bins(NamedTuple):
    of_row: np.ndarray  # uint32[columns, rows]; a factor holds its codes
    value: np.ndarray  # float64[columns, rows]: each bin's, and then unused room
    used: np.ndarray  # int64 a column: how many bins it has
    numbers: np.ndarray  # uint32: 0, 1, 2, …
    draws: np.ndarray  # int64 a bin; scratch space that is all zero between calls


def bins(x: np.ndarray, levels: np.ndarray, rank: np.ndarray, row_at: np.ndarray) -> Bins:
    ordered, value = np.take_along_axis(x, row_at, axis=1), np.empty_like(x)
    number = np.cumsum(np.diff(ordered, prepend=ordered[:, :1]) > 0, axis=1, dtype=np.uint32)
    np.put_along_axis(value, number, ordered, axis=1)
    of_row = np.take_along_axis(number, rank, axis=1)
    of_row[levels > 0] = x[levels > 0]
    return Bins(
        of_row=of_row,
        value=value,
        used=number[:, -1].astype(np.int64) + 1,
        numbers=np.arange(x.shape[1], dtype=np.uint32),
        draws=np.zeros(x.shape[1], dtype=np.int64),
    )


@helper
def class_totals(rows: np.ndarray, draws: np.ndarray) -> tuple[int, int]:
    both = 0
    for i in range(len(rows)):
        both += draws[rows[i]]
    return (both & _LOW_HALF) - (both >> SECOND_CLASS), both >> SECOND_CLASS


@helper
def fill_bins(
    bins: Bins, column: int, rows: np.ndarray, draws: np.ndarray, ranks: RankSet, out: np.ndarray
) -> int:
    """Count the rows' draws into their bins. Writes those bins to `out`, and returns how many."""
    of_row = bins.of_row[column]
    if 4 * len(rows) < bins.used[column]:
        for i in range(len(rows)):
            bins.draws[of_row[rows[i]]] += draws[rows[i]]
            set_rank(ranks, of_row[rows[i]])
        return read_ranks(ranks, bins.numbers, out)
    for i in range(len(rows)):
        bins.draws[of_row[rows[i]]] += draws[rows[i]]
    filled = 0
    for number in range(bins.used[column]):
        out[np.uint32(filled)] = number
        filled += bins.draws[number] != 0
    return filled


@helper
def search_bins(
    filled: np.ndarray,
    draws: np.ndarray,
    totals: tuple[float, float],
    best: float,
    twister: Twister,
) -> tuple[float, int]:
    """As `gini.search_numeric`, over the `filled` bins, which it empties."""
    weight = totals[0] + totals[1]
    unsplit = (totals[0] * totals[0] + totals[1] * totals[1]) / weight
    # A cut's score is unsplit + 2 imbalance² / (weight × left × right).
    bar, so_far, cut, ties = (best * _MARGIN - unsplit) * weight / 2, 0, NO_CUT, 1
    for i in range(len(filled) - 1):
        so_far += draws[filled[i]]
        draws[filled[i]] = 0
        left, left1 = float(so_far & _LOW_HALF), float(so_far >> SECOND_CLASS)
        right, imbalance = weight - left, left1 * weight - left * totals[1]
        if imbalance * imbalance >= bar * left * right:
            left0, right1 = left - left1, totals[1] - left1
            right0 = right - right1
            score = (left0 * left0 + left1 * left1) / left + (
                right0 * right0 + right1 * right1
            ) / right
            if score >= best:
                if score > best:
                    best, cut, ties = score, i, 1
                    bar = (best * _MARGIN - unsplit) * weight / 2
                ties += 1
                if uniform(twister) < 1 / ties:
                    cut = i
    draws[filled[len(filled) - 1]] = 0
    return best, cut
