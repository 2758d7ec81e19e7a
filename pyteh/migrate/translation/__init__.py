"""R statements as ordinary Python.

Each part of a statement is evaluated as it is translated, so a rule sees real values and need infer
no types. A rule need not be right on all data: only what reproduces R's recorded values is kept.
"""

from pyteh.migrate.translation import (  # noqa: F401
    factors,
    fits,
    frames,
    functions,
    indexing,
    models,
    operators,
    reading,
)
