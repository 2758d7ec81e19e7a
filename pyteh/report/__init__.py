"""Figures, the HTML report and the output folder. Nothing here computes a statistic."""
