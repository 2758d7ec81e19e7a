"""`pyteh run` and `pyteh demo`."""

from importlib import resources
from itertools import chain, count
from pathlib import Path

import typer

from pyteh.plan.runner import run
from pyteh.report.folder import check_folder, save, write_files
from pyteh.simulate import seaquamat_like


def run_plan(
    plan: Path, out: Path, *, data: Path | None, jobs: int | None, engine: str, overwrite: bool
) -> None:
    check_folder(out, overwrite=overwrite)
    analysis = run(plan, data=data, engine=engine, jobs=jobs, progress=True)
    save(analysis, out, overwrite=overwrite)
    for warning in analysis.warnings:
        typer.echo(f"Note: {warning}", err=True)
    for test in analysis.tests.values():
        typer.echo(f"{test.title}: {test.reading.finding}")
    typer.echo(f"What each result does and does not show: {out / 'report.html'}")


def run_demo(out: Path | None, *, jobs: int | None, engine: str, overwrite: bool) -> None:
    if out is None:
        names = chain(["pyteh-demo"], (f"pyteh-demo-{number}" for number in count(2)))
        out = next(Path(name) for name in names if overwrite or not Path(name).exists())
    data = seaquamat_like().to_csv(index=False, float_format="%.10g", lineterminator="\n")
    files = {
        "plan.toml": resources.files("pyteh.simulate").joinpath("demo_plan.toml").read_bytes(),
        "trial.csv": data.encode(),
    }
    check_folder(out, overwrite=overwrite, also=tuple(files))
    write_files(out, files)
    run_plan(out / "plan.toml", out, data=None, jobs=jobs, engine=engine, overwrite=overwrite)
    typer.echo(f"The plan and the data are there to edit: {out / 'plan.toml'}, {out / 'trial.csv'}")
