"""The risk sets that glmnet 4.1 forms when a patient is censored at the time of another's event.

Breslow's method counts that patient as at risk, and so does glmnet at times below 256. At later
times, as in a trial measured in days, it does so only if an unstable sort leaves the patient behind
one of that time's events. The rule here was found by comparing answers, and the tests hold it to R's.
"""

import numpy as np

from pyteh.learners.forest.quicksort import quick_order

_NUDGE = 100 * np.finfo(float).eps  # from 256 on, adding it changes nothing


def as_glmnet_orders(y: np.ndarray) -> np.ndarray:
    """Time and event, with each patient whom glmnet leaves out censored a moment earlier."""
    time, event = y[:, 0], y[:, 1] > 0
    place = np.argsort(quick_order(time + _NUDGE * ~event, midway=True))
    times, code = np.unique(time, return_inverse=True)
    first_event = np.full(len(times), len(y))
    np.minimum.at(first_event, code[event], place[event])
    left_out = (place < first_event[code]) & (time > time[event].min())
    return np.column_stack([np.where(left_out, np.nextafter(time, -np.inf), time), event])
