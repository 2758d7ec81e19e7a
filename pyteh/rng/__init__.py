"""R's random stream, and the seeds that an analysis derives from its own."""

from pyteh.rng.seeds import check_seed, derive_seed, draw_seeds
from pyteh.rng.stream import RandomStream, as_stream

__all__ = ["RandomStream", "as_stream", "check_seed", "derive_seed", "draw_seeds"]
