"""What the commands share: options, and exit statuses."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import Annotated

import typer

from pyteh.errors import EngineError, InputError

CHECK_FAILED, BAD_INPUT = 1, 2


class Engine(StrEnum):
    native = "native"
    r = "r"


Jobs = Annotated[
    int | None,
    typer.Option(metavar="N", help="Workers; all cores by default. Results do not depend on it."),
]
EngineOption = Annotated[Engine, typer.Option(help="Fit the learners natively or in R.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace results in the folder.")]


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except (InputError, EngineError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(BAD_INPUT) from None
