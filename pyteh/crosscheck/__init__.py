"""A plan as a plain R script, and the comparison of its tables with pyteh's."""

from pyteh.crosscheck.checking import CrossCheck, crosscheck
from pyteh.crosscheck.script import export_r

__all__ = ["CrossCheck", "crosscheck", "export_r"]
