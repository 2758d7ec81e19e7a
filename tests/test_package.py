import subprocess
import sys

import pyteh


def _loaded_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return set(run.stdout.split())


def test_the_package_and_its_command_line_import_nothing_heavy():
    assert not _loaded_by("import pyteh, pyteh.cli") & {"matplotlib", "rpy2", "numba", "pandas"}


def test_an_analysis_loads_neither_r_nor_dask_nor_matplotlib():
    assert not _loaded_by("import pyteh; pyteh.run") & {"matplotlib", "rpy2", "distributed"}


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(pyteh, name).__doc__ for name in pyteh.__all__)
