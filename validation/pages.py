"""Put measured tables into the docs, so that no figure is copied by hand."""

import re
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parents[1] / "docs"


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.fillna("").to_numpy().tolist()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def publish(page: str, name: str, content: pd.DataFrame | str) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- /name -->` in a page of the docs."""
    text = content if isinstance(content, str) else markdown(content)
    print(f"\n{name}\n{text}")
    path, opening, closing = DOCS / page, f"<!-- {name} -->", f"<!-- /{name} -->"
    pattern = re.compile(f"{re.escape(opening)}.*?{re.escape(closing)}", re.DOTALL)
    updated, found = pattern.subn(
        lambda _: f"{opening}\n{text}\n{closing}", path.read_text("utf-8")
    )
    if found != 1:
        raise LookupError(f"{path} must hold {opening} and {closing} once.")
    path.write_text(updated, "utf-8")
