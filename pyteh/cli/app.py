"""The commands and their options."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import pyteh
from pyteh.errors import EngineError, InputError

BAD_INPUT = 2

app = typer.Typer(
    help="Test and report treatment effect heterogeneity in a randomised trial.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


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
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except (InputError, EngineError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(BAD_INPUT) from None


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"pyteh {pyteh.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="The plan, a TOML file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Data to use in place of the plan's.")
    ] = None,
    jobs: Jobs = None,
    engine: EngineOption = Engine.native,
    overwrite: Overwrite = False,
) -> None:
    """Run a plan, and write results.json, splits.csv and report.html."""
    from pyteh.cli.running import run_plan

    with _plain_errors():
        run_plan(plan, out, data=data, jobs=jobs, engine=engine.value, overwrite=overwrite)


@app.command()
def demo(
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder; by default a new one, such as pyteh-demo."),
    ] = None,
    jobs: Jobs = None,
    engine: EngineOption = Engine.native,
    overwrite: Overwrite = False,
) -> None:
    """Analyse a simulated trial, and leave its plan and data to edit."""
    from pyteh.cli.running import run_demo

    with _plain_errors():
        run_demo(out, jobs=jobs, engine=engine.value, overwrite=overwrite)


@app.command()
def doctor() -> None:
    """Check that R, rpy2 and the R packages fit together."""
    from pyteh.cli.doctor import examine

    examine()


def main() -> None:
    app(prog_name="pyteh")
