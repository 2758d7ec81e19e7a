"""Inline R code in prose: `r code`, and Quarto's `{r} code`."""

import re
from collections.abc import Callable

# knitr's rule, by which `` `r x` `` in a line of its own fence is not code.
INLINE = re.compile(r"(?<!^``)(?<!\n``)`(?:r[ #]|\{r\} )([^`]+)`")


def fill_inline(markdown: str, value_of: Callable[[str], str]) -> str:
    return INLINE.sub(lambda found: value_of(found[1]), markdown)
