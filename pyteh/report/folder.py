"""Write an analysis to its output folder."""

import json
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

from pyteh.errors import InputError, listing
from pyteh.plan.analysis import Analysis
from pyteh.report.page import FIGURE_NAMES, draw_figures, render_page
from pyteh.report.style import to_bytes

_FIGURE_KINDS = ("svg", "png", "pdf")
OUTPUTS = (
    "results.json",
    "report.html",
    "splits.csv",
    *(f"figures/{name}.{kind}" for name in FIGURE_NAMES for kind in _FIGURE_KINDS),
)


def check_folder(folder: Path, *, overwrite: bool, also: tuple[str, ...] = ()) -> None:
    """Refuse, without creating anything, a folder that cannot be written or is in use."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"Nothing can be written in {nearest}: {error.strerror}. Choose another output folder."
        ) from None
    present = [name for name in (*also, *OUTPUTS) if (folder / name).exists()]
    if present and not overwrite:
        raise InputError(
            f"{folder} already holds {listing(present, 3)}. Choose another folder, or replace them "
            "with --overwrite (in Python, overwrite=True)."
        )


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Each file appears whole or not at all, in the order given."""
    for name, content in files.items():
        path = folder / name
        partial = path.with_name(f".{path.name}.partial")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(content)
            partial.replace(path)
        except OSError as error:
            raise InputError(
                f"{path} cannot be written: {error.strerror}. Choose another output folder."
            ) from None


def save(analysis: Analysis, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write results.json, splits.csv, report.html and figures/."""
    folder = Path(folder)
    check_folder(folder, overwrite=overwrite)
    figures = draw_figures(analysis)
    files = {
        f"figures/{name}.{kind}": to_bytes(figure, kind)
        for name, figure in figures.items()
        for kind in _FIGURE_KINDS
    }
    if analysis.splits is not None:
        files["splits.csv"] = analysis.splits.to_csv(index=False, lineterminator="\n").encode()
    svgs = {name: files[f"figures/{name}.svg"] for name in figures}
    files["report.html"] = render_page(analysis, svgs).encode()
    # results.json goes first and comes back last, so a folder that holds it is complete.
    results = json.dumps(analysis.to_dict(), indent=2, ensure_ascii=False, allow_nan=False)
    files["results.json"] = f"{results}\n".encode()
    for name in OUTPUTS:
        if (folder / name).is_file():
            (folder / name).unlink()
    write_files(folder, files)
