"""Run independent pieces of work on all cores or on a cluster, and keep what is finished."""

from pyteh.parallel.mapping import execution, one_thread, parallel_map

__all__ = ["execution", "one_thread", "parallel_map"]
