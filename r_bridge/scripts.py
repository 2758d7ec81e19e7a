"""The methods in plain R, and a way to run a script. This needs R, but not rpy2."""

import os
import subprocess
from importlib import resources
from pathlib import Path

from pyteh.errors import EngineError
from r_bridge import installation


def source(name: str) -> str:
    """A file under R/, such as "methods/seeds"."""
    return resources.files("r_bridge").joinpath("R", *f"{name}.R".split("/")).read_text("utf-8")


def run_script(script: Path, *arguments: object, cores: int = 1) -> None:
    run = subprocess.run(
        [installation.require_rscript(), "--no-init-file", script.absolute(), *map(str, arguments)],
        env=os.environ | {"MC_CORES": str(cores), "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    if run.returncode:
        said = run.stderr.decode(errors="replace")
        raise EngineError(f"R stopped. {said[max(said.find('Error'), 0) :].strip()[:2000]}")
