import re

import nbformat
import pytest
from nbclient import NotebookClient

import pyteh
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_tutorial_runs(tmp_path):
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert (tmp_path / "tutorial-results/report.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_no_table_is_unfilled(page):
    text = page.read_text("utf-8")
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", re.sub("```.*?```", "", text, flags=re.DOTALL))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert not re.search(r"<!-- [^/].* -->\s*<!-- /", text)


def test_the_reference_names_every_public_function():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in (*pyteh.__all__, *pyteh.learners.__all__) if name not in text] == []
