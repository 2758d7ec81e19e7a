"""R's default random number generator as a Python object."""

import copy
import secrets
from numbers import Integral

import numpy as np
from scipy.special import ndtri

from pyteh.errors import InputError, check_choice, check_count
from pyteh.rng import twister

LARGEST_SEED = 2147483647
# The first element of `.Random.seed`, for Mersenne-Twister with normals by inversion.
SAMPLE_KINDS = {"Rejection": 10403, "Rounding": 403}
# `set.seed` steps s ← 69069 s + 1 (mod 2³²) 51 times, and keeps the next 624 steps.
_POWERS = np.cumprod([1] + [69069] * (51 + twister.WORDS), dtype=np.uint32)
_MULTIPLIERS, _OFFSETS = _POWERS[52:], np.cumsum(_POWERS, dtype=np.uint32)[51:-1]


def check_seed(seed: object, name: str = "seed") -> None:
    if isinstance(seed, bool) or not isinstance(seed, Integral) or abs(int(seed)) > LARGEST_SEED:
        raise InputError(
            f"{name} is {seed!r}, but must be a whole number between "
            f"-{LARGEST_SEED} and {LARGEST_SEED}, as in R's set.seed."
        )


class RandomStream:
    """The numbers that R draws after `set.seed(seed)`.

    `sample_kind="Rounding"` samples as R did before version 3.6.
    """

    def __init__(self, seed: int, *, sample_kind: str = "Rejection") -> None:
        check_seed(seed)
        check_choice("sample_kind", sample_kind, SAMPLE_KINDS)
        self.sample_kind = sample_kind
        self.twister = twister.Twister(
            words=_MULTIPLIERS * np.uint32(int(seed) % 2**32) + _OFFSETS,
            uniforms=np.zeros(twister.WORDS),
            used=np.array([twister.WORDS], dtype=np.uint32),
        )

    def copy(self) -> "RandomStream":
        """A stream that will draw the same numbers as this one."""
        other = copy.copy(self)
        other.twister = twister.Twister(*(part.copy() for part in self.twister))
        return other

    @property
    def state(self) -> np.ndarray:
        """The state in the form of R's `.Random.seed`. Assign to it to take over from R."""
        head = [SAMPLE_KINDS[self.sample_kind], self.twister.used[0]]
        return np.concatenate([np.array(head, dtype=np.int32), self.twister.words.view(np.int32)])

    @state.setter
    def state(self, state: np.ndarray) -> None:
        state = np.asarray(state, dtype=np.int32)
        kinds = {code: kind for kind, code in SAMPLE_KINDS.items()}
        if state.shape != (twister.WORDS + 2,) or state[0] not in kinds:
            raise InputError(
                "The state is not a .Random.seed of R's default generator. "
                'In R, call RNGkind("Mersenne-Twister", "Inversion") before set.seed.'
            )
        self.sample_kind = kinds[state[0]]
        self.twister.used[0] = state[1]
        self.twister.words[:] = state[2:].view(np.uint32)
        twister.temper(self.twister.words, self.twister.uniforms)

    def uniform(self, count: int) -> np.ndarray:
        """`runif(count)`."""
        check_count("count", count, least=0)
        out = np.empty(count)
        twister.fill_uniforms(self.twister, out)
        return out

    def normal(self, count: int) -> np.ndarray:
        """`rnorm(count)`, to within the rounding of the normal quantile function."""
        coarse, fine = self.uniform(2 * count).reshape(count, 2).T
        return ndtri((np.floor(2**27 * coarse) + fine) / 2**27)

    def sample(self, n: int, size: int | None = None, *, replace: bool = False) -> np.ndarray:
        """`sample.int(n, size, replace) - 1`: positions that count from 0."""
        size = n if size is None else size
        check_count("size", size, least=0)
        check_count("n", n, least=min(size, 1) if replace else size)
        out = np.empty(size, dtype=np.int64)
        pool = np.arange(n, dtype=np.int64)
        twister.fill_sample(self.twister, pool, replace, self.sample_kind == "Rounding", out)
        return out


def as_stream(random_state: object) -> RandomStream:
    """The stream that an estimator's `random_state` stands for.

    A stream is used as it is, so that one fit can go on from where another stopped.
    """
    if isinstance(random_state, RandomStream):
        return random_state
    if random_state is None:
        return RandomStream(secrets.randbelow(LARGEST_SEED))
    if isinstance(random_state, np.random.RandomState):
        return RandomStream(random_state.randint(LARGEST_SEED))
    check_seed(random_state, "random_state")
    assert isinstance(random_state, Integral)
    return RandomStream(int(random_state))
