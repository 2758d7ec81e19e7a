"""Singleton's quicksort (CACM algorithm 347) with a moving pivot.

It is not stable, and that is why it is here: the order in which it leaves equal values is that of
R's `sort.int(method = "quick")`, and that order decides how a forest's sums round.
"""

import numpy as np

from pyteh.system.jit import helper, kernel

# The larger side is stacked, so the depth is at most log₂ of the length.
STACK_SHAPE = (64, 2)
SHORT_RANGE = 11


@helper
def moved_pivot(place: float) -> float:
    return place + (0.0390625 if place < 0.5898437 else -0.21875)


@helper
def _swap(keys: np.ndarray, items: np.ndarray, a: int, b: int) -> None:
    keys[a], keys[b] = keys[b], keys[a]
    items[a], items[b] = items[b], items[a]


@helper
def _insertion_sort(keys: np.ndarray, items: np.ndarray, first: int, last: int) -> None:
    for following in range(first + 1, last + 1):
        at = following
        while at > first and keys[at] < keys[at - 1]:
            _swap(keys, items, at, at - 1)
            at -= 1


@helper
def _partition(
    keys: np.ndarray, items: np.ndarray, first: int, last: int, middle: int
) -> tuple[int, int]:
    """Returns where the left side ends and where the right side starts."""
    if keys[first] > keys[middle]:
        _swap(keys, items, first, middle)
    if keys[last] < keys[middle]:
        _swap(keys, items, last, middle)
        if keys[first] > keys[middle]:
            _swap(keys, items, first, middle)
    pivot = keys[middle]
    up, down = first, last
    while True:
        down -= 1
        while keys[down] > pivot:
            down -= 1
        up += 1
        while keys[up] < pivot:
            up += 1
        if up > down:
            return down, up
        _swap(keys, items, up, down)


@kernel
def quicksort(keys: np.ndarray, items: np.ndarray, stack: np.ndarray, midway: bool) -> None:
    """Sort `keys` in place, and `items` along with them. `midway` stops the pivot from moving."""
    first, last, depth = 0, len(keys) - 1, 0
    pivot_place, started = 0.375, False
    while True:
        short = last - first < SHORT_RANGE
        if first >= last or (short and first > 0):
            _insertion_sort(keys, items, first, last)
            if depth == 0:
                return
            depth -= 1
            first, last = stack[depth, 0], stack[depth, 1]
            continue
        if short or not started:
            pivot_place, started = moved_pivot(pivot_place), True
        middle = first + int((last - first) * (0.5 if midway else pivot_place))
        left_end, right_start = _partition(keys, items, first, last, middle)
        if left_end - first > last - right_start:
            stack[depth, 0], stack[depth, 1] = first, left_end
            first = right_start
        else:
            stack[depth, 0], stack[depth, 1] = right_start, last
            last = left_end
        depth += 1


def quick_order(values: np.ndarray, *, midway: bool = False) -> np.ndarray:
    """`sort.int(values, method = "quick", index.return = TRUE)$ix - 1`.

    With `midway` it is the order that the algorithm gives as it was published.
    """
    order, stack = np.arange(len(values), dtype=np.uint32), np.empty(STACK_SHAPE, dtype=np.int64)
    quicksort(np.array(values, dtype=np.float64), order, stack, midway)
    return order
