"""Whether R, rpy2 and the R packages fit together, found out without importing rpy2."""

import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from pyteh.errors import EngineError

PACKAGES = ("randomForest", "gbm", "glmnet", "mice", "survival")

_INSTALL_R = "apt-get install r-base-core r-base-dev   (or put your R on PATH)"
_LIST_VERSIONS = """
cat("R", format(getRversion()), "\\n")
for (name in commandArgs(TRUE)) {
  if (nzchar(system.file(package = name))) cat(name, packageDescription(name)$Version, "\\n")
}
"""


class Check(NamedTuple):
    subject: str
    found: str
    remedy: str | None = None  # None if all is well


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(int(part) for part in re.findall(r"\d+", version)[:3])


@dataclass(frozen=True)
class Installation:
    """Versions by name: "R", "rpy2" and each R package. What is absent has no entry."""

    versions: dict[str, str]

    def _rpy2(self) -> Check:
        r, rpy2 = self.versions.get("R"), self.versions.get("rpy2")
        old_r = r is not None and _numbers(r) < (4, 5)
        remedy = (
            'pip install "rpy2==3.5.17"   (pyteh\'s extra "r-legacy", for R before 4.5)'
            if old_r
            else 'pip install "rpy2>=3.6"   (pyteh\'s extra "r"; R before 4.5 needs rpy2==3.5.17)'
        )
        if rpy2 is None:
            return Check("rpy2", "not installed", remedy)
        if old_r and _numbers(rpy2) >= (3, 6, 7):
            return Check("rpy2", f"{rpy2}, which needs R 4.5 or later, not {r}", remedy)
        return Check("rpy2", rpy2)

    def _found(self, name: str, remedy: str) -> Check:
        if name in self.versions:
            return Check(name, self.versions[name])
        return Check(name, "not found", remedy)

    def checks(self, packages: tuple[str, ...] = PACKAGES) -> list[Check]:
        return [
            self._found("R", _INSTALL_R),
            self._rpy2(),
            *(
                self._found(
                    name,
                    f'apt-get install r-cran-{name.lower()}   (or in R: install.packages("{name}"))',
                )
                for name in packages
            ),
        ]


def _find_rscript() -> str | None:
    home = os.environ.get("R_HOME")  # rpy2 prefers it to PATH
    return shutil.which("Rscript", path=str(Path(home, "bin")) if home else None)


def require_rscript() -> str:
    rscript = _find_rscript()
    if rscript is None:
        raise EngineError(f"This needs R, and Rscript was not found. To mend: {_INSTALL_R}")
    return rscript


def _r_versions() -> dict[str, str]:
    rscript = _find_rscript()
    if rscript is None:
        return {}
    command = [rscript, "-", *PACKAGES]
    try:
        run = subprocess.run(
            command, input=_LIST_VERSIONS, capture_output=True, text=True, timeout=120
        )
    except (OSError, subprocess.TimeoutExpired):
        return {}
    lines = (line.split() for line in run.stdout.splitlines())
    return {
        words[0]: words[1] for words in lines if len(words) == 2 and words[0] in ("R", *PACKAGES)
    }


@cache
def find() -> Installation:
    try:
        rpy2 = {"rpy2": metadata.version("rpy2")}
    except metadata.PackageNotFoundError:
        rpy2 = {}
    return Installation(_r_versions() | rpy2)


def require(*packages: str) -> None:
    """Raise an error that names the remedy, unless R, rpy2 and these packages are in order."""
    problems = [check for check in find().checks(packages) if check.remedy]
    if problems:
        lines = "".join(f"\n  {c.subject}: {c.found}. To mend: {c.remedy}" for c in problems)
        raise EngineError(f"The R engine is not ready. The native engine needs no R.{lines}")
