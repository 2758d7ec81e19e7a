"""The commands and their options."""

from pathlib import Path
from typing import Annotated

import typer

import pyteh
from pyteh.cli.options import Engine, EngineOption, Jobs, Overwrite, plain_errors

app = typer.Typer(
    help="Test and report treatment effect heterogeneity in a randomised trial.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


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

    with plain_errors():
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

    with plain_errors():
        run_demo(out, jobs=jobs, engine=engine.value, overwrite=overwrite)


@app.command()
def doctor() -> None:
    """Check that R, rpy2 and the R packages fit together."""
    from pyteh.cli.doctor import examine

    examine()


def main() -> None:
    app(prog_name="pyteh")
