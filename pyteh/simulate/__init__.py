"""Simulated trials."""

from pyteh.simulate.seaquamat import seaquamat_like

__all__ = ["seaquamat_like"]
