"""Run an original and its notebook, each on a temporary copy of the files, and compare them."""

import copy
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import nbformat

from pyteh.errors import InputError
from pyteh.migrate.document import read_document
from pyteh.migrate.files import Inputs, find_inputs
from pyteh.migrate.runtime.notebook import FOLDER_VARIABLE
from pyteh.migrate.steps import divide, preamble
from r_bridge.original import compare_states, run_original

TOLERANCE = 1e-6  # relative to each number
SOLVER_TOLERANCE = 1e-2  # after glmnet, relative to the largest number of a vector or matrix
_SEED = 1  # Both sides start from it, so that a file with no set.seed can be compared.
_MOST_BYTES, _MOST_FILES = 500 * 2**20, 5000


class Comparison(NamedTuple):
    name: str
    verdict: str  # "identical", "agrees", "agrees to solver tolerance", "not compared" or "differs"
    detail: str


@dataclass(frozen=True)
class Verification:
    comparisons: tuple[Comparison, ...] = ()
    failure: str | None = None  # why one side did not run to its end

    @property
    def differences(self) -> tuple[Comparison, ...]:
        return tuple(row for row in self.comparisons if row.verdict == "differs")

    @property
    def passed(self) -> bool:
        return self.failure is None and not self.differences


def require_jupyter() -> None:
    try:
        import ipykernel  # noqa: F401
        import nbclient  # noqa: F401
    except ImportError:
        raise InputError(
            'Verifying needs Jupyter\'s kernel: pip install "pyteh[notebook]"'
        ) from None


def _everything(folder: Path) -> list[str]:
    """The files in a folder, but for hidden folders; none if they are too much to copy."""
    found, size = [], 0
    for place, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".") and name != "renv"]
        for path in filter(Path.is_file, (Path(place, name) for name in names)):
            found.append(os.path.relpath(path, folder))
            size += path.stat().st_size
            if size > _MOST_BYTES or len(found) > _MOST_FILES:
                return []
    return found


def _stage(source: Path, names: list[str], inputs: Inputs, scratch: Path) -> Path:
    """A fresh copy of these files, deep enough inside `scratch` for those that start with `..`."""
    shutil.rmtree(scratch, ignore_errors=True)
    depth = 1 + max((Path(name).parts.count("..") for name in names), default=0)
    folder = scratch.joinpath(*(["_"] * depth + list(source.resolve().parts[1:]))[-depth - 1 :])
    for name in (".", *inputs.folders):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for name in names:
        if os.access(source / name, os.R_OK):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source / name, folder / name)
    return folder


def _instrumented(notebook: Any, state: Path) -> Any:
    def cell(call: str) -> Any:
        source = f"from pyteh.migrate.runtime import notebook as _record\n_record.{call}"
        return nbformat.v4.new_code_cell(source)

    result, started = copy.deepcopy(notebook), False
    cells, result.cells = result.cells, []
    for number, own in enumerate(cells):
        if started and own.cell_type == "code":
            result.cells.append(cell(f"mark_record({number})"))
        result.cells.append(own)
        if own.metadata.get("pyteh", {}).get("setup"):
            result.cells.append(cell(f"begin_record({_SEED})"))
            started = True
    result.cells.append(cell(f"save_record({str(state)!r})"))
    return result


def _origin(cell: Any) -> str:
    return str(cell.metadata.get("pyteh", {}).get("from", "a cell of your own"))


def execute(
    notebook: Any, folder: Path, *, environment: dict[str, str] | None = None
) -> str | None:
    """Run a notebook in this Python, whatever kernels are registered. Returns the error, if any."""
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager
    from nbclient import NotebookClient
    from nbclient.exceptions import CellExecutionError, DeadKernelError

    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, km=manager, timeout=None, startup_timeout=300)
    try:
        with open(os.devnull, "wb") as quiet:
            client.execute(
                cwd=str(folder), env=os.environ | (environment or {}), cleanup_kc=True, stderr=quiet
            )
    except CellExecutionError as error:
        outputs = ((cell, output) for cell in notebook.cells for output in cell.get("outputs", ()))
        place = next(
            (_origin(cell) for cell, output in outputs if output.output_type == "error"), ""
        )
        message = re.sub(r"\s+", " ", f"{error.ename}: {error.evalue}")
        return f"The notebook stopped in the cell from {place}. {message}"
    except DeadKernelError:
        return "The notebook's kernel died."
    return None


def _judged(table: Any, notebook: Any) -> Iterator[Comparison]:
    followers = notebook.metadata.get("pyteh", {}).get("approximate", ())
    for name, number, own, overall, fault, opaque in table.itertuples(index=False):
        loose = name in followers
        if number >= 0:
            cell = notebook.cells[int(number)]
            name, loose = (
                f"(shown from {_origin(cell)})",
                cell.metadata.get("pyteh", {}).get("approximate"),
            )
        if fault:
            yield Comparison(name, "differs", fault)
        elif opaque:
            yield Comparison(name, "not compared", "an environment, a timing or session details")
        elif own == 0:
            yield Comparison(name, "identical", "")
        elif own <= TOLERANCE:
            yield Comparison(name, "agrees", f"relative difference {own:.1e}")
        elif loose and overall <= SOLVER_TOLERANCE:
            yield Comparison(
                name, "agrees to solver tolerance", f"{overall:.1e} of the largest value"
            )
        else:
            yield Comparison(name, "differs", f"relative difference {own:.1e}")


def verify_notebook(path: str | os.PathLike[str], notebook: str | os.PathLike[str]) -> Verification:
    """Compare an R file with a notebook that was migrated from it, and may since have been edited.

    This runs both. Compared are the variables at the end, every value shown, and the random stream.
    """
    require_jupyter()
    path, notebook = Path(path), Path(notebook)
    document = read_document(path)
    try:
        cells = nbformat.read(notebook, as_version=4)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{notebook} cannot be read as a notebook: {error}. Check the path."
        ) from None
    sections, _ = divide(document)
    inputs = find_inputs(sections, path.parent)
    children = {block.place.file for block in document.blocks}
    whole = not inputs.portable or children != {""}
    names = [path.name, *inputs.files, *(_everything(path.parent) if whole else ())]
    with tempfile.TemporaryDirectory() as temporary:
        scratch, first, second = (
            Path(temporary, name) for name in ("files", "r.rds", "python.rds")
        )
        folder = _stage(path.parent, names, inputs, scratch)
        if error_text := run_original(
            folder / path.name, first, seed=_SEED, preamble=preamble(document)
        ):
            return Verification(failure=f"The original stopped. {error_text}")
        folder = _stage(path.parent, names, inputs, scratch)
        if inputs.portable:  # The notebook reads the copies beside it.
            for name in inputs.files:
                (folder / name).unlink()
                if (notebook.parent / name).is_file():
                    shutil.copyfile(notebook.parent / name, folder / name)
        environment = {FOLDER_VARIABLE: str(folder)}
        if error_text := execute(_instrumented(cells, second), folder, environment=environment):
            return Verification(failure=error_text)
        return Verification(tuple(_judged(compare_states(first, second), cells)))
