"""What every result offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def format_p(p_value: float, symbol: str = "p") -> str:
    """Four significant figures. A value that underflowed to 0 is given as a bound."""
    return f"{symbol} = {p_value:.4g}" if p_value > 0 else f"{symbol} < 1e-300"


def frozen(values: Any) -> np.ndarray:
    array = np.array(values)
    array.setflags(write=False)
    return array


class Reading(NamedTuple):
    """A result in plain words."""

    question: str
    finding: str
    shows: str
    does_not_show: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ABC):
    name: ClassVar[str]
    title: ClassVar[str]

    reading: Reading
    warnings: tuple[str, ...]

    @abstractmethod
    def tidy(self) -> pd.DataFrame:
        """The main numbers as a data frame."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The entry in results.json."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """The result's own CSV files in the output folder, by file name."""
        return {}

    def _paragraphs(self) -> list[str]:
        question, finding, shows, does_not_show = self.reading
        return [
            f"{self.title}. {question}",
            finding,
            f"What it shows: {shows}",
            f"What it does not show: {does_not_show}",
            *(f"Note: {warning}" for warning in self.warnings),
        ]

    def summary(self) -> str:
        """The result in words, with its limits."""
        return "\n".join(self._paragraphs())

    def plot(self) -> "Figure":
        """The result's figure. It is not tied to pyplot: display it, or call its `savefig`."""
        from pyteh.report.figures import plot

        return plot(self)

    def __repr__(self) -> str:
        return f"<{self.title}: {self.reading.finding}>"

    def _repr_html_(self) -> str:
        heading, *rest = map(escape, self._paragraphs())
        text = "".join(f"<p>{paragraph}</p>" for paragraph in rest)
        return f"<p><b>{heading}</b></p>{self.tidy().to_html(index=False)}{text}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TestResult(Result):
    __test__: ClassVar[bool] = False  # not a class for pytest to collect

    p_value: float
    alpha: float

    @property
    def rejected(self) -> bool:
        return self.p_value <= self.alpha
