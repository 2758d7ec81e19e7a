"""Whole figures, put together from panels."""

import math
from functools import singledispatch

from matplotlib.figure import Figure

from pyteh.methods.exploration import Exploration
from pyteh.methods.heterogeneity import HeterogeneityResult
from pyteh.methods.reference import ReferenceClassesResult
from pyteh.methods.result import Result
from pyteh.methods.screening import ScreeningResult
from pyteh.methods.split_results import SplitTestResult
from pyteh.report import reference_figures, screening_figures
from pyteh.report.exploration_panels import count_leaves, draw_profile, draw_tree
from pyteh.report.heterogeneity_panels import draw_groups, draw_reruns
from pyteh.report.split_panels import draw_distribution, draw_trace
from pyteh.report.style import new_figure, wrapped

MOST_PROFILES = 18


@singledispatch
def plot(result: Result) -> Figure:
    """The figure that `result.plot()` returns."""
    raise TypeError(f"There is no figure for a {type(result).__name__}.")


plot.register(ReferenceClassesResult, reference_figures.curves_figure)


@plot.register
def screening_figure(result: ScreeningResult) -> Figure:
    return screening_figures.figures(result)["screening"]


@plot.register
def split_figure(result: SplitTestResult) -> Figure:
    with new_figure(3.3) as figure:
        left, right = figure.subplots(1, 2)
        draw_distribution(left, result)
        draw_trace(right, result)
        left.set_title(f"{result.title}: the splits")
        right.set_title("Trace of the aggregate")
    return figure


@plot.register
def heterogeneity_figure(result: HeterogeneityResult) -> Figure:
    with new_figure(3.3) as figure:
        groups, *rest = figure.subplots(1, 3 if result.null_z is None else 2)
        draw_groups(groups, result)
        groups.set_title("Held-out effects")
        if result.null_z is None:
            draw_distribution(rest[0], result)
            draw_trace(rest[1], result)
            rest[1].set_title("Trace of the aggregate")
        else:
            draw_reruns(rest[0], result)
        rest[0].set_title(result.title)
    return figure


@plot.register
def overview_figure(exploration: Exploration, test: SplitTestResult | None = None) -> Figure:
    """Figure 2 of Watson and Holmes: two covariates, a test's p-values, and the tree."""
    profiles, letters = exploration.profiles[:2], iter("ABCD")
    heights = (3.2, 0.5 + 0.62 * count_leaves(exploration.tree))
    with new_figure(sum(heights)) as figure:
        top, bottom = figure.subfigures(2, height_ratios=heights, squeeze=False)[:, 0]
        panels = top.subplots(1, len(profiles) + (test is not None), squeeze=False)[0]
        for axes, profile in zip(panels, profiles, strict=False):
            draw_profile(axes, profile, exploration.effects)
            axes.set_title(next(letters))
        panels[0].set_ylabel(wrapped(exploration.effect_label, 30))
        if test is not None:
            draw_distribution(panels[-1], test)
            panels[-1].set_title(f"{next(letters)}   {test.title}")
        axes = bottom.subplots()
        draw_tree(axes, exploration)
        axes.set_title(f"{next(letters)}   {wrapped(exploration.effect_label, 80, 1)}, by subgroup")
    return figure


def profiles_figure(exploration: Exploration) -> Figure:
    """The effects against each of the leading covariates."""
    profiles = exploration.profiles[:MOST_PROFILES]
    rows = math.ceil(len(profiles) / 3)
    with new_figure(0.6 + 1.85 * rows) as figure:
        panels = figure.subplots(rows, 3, sharey=True, squeeze=False).ravel()
        for axes, profile in zip(panels, profiles, strict=False):
            draw_profile(axes, profile, exploration.effects)
        for axes in panels[len(profiles) :]:
            axes.remove()
        figure.supylabel(wrapped(exploration.effect_label, 30 * rows), fontsize=9)
    return figure
