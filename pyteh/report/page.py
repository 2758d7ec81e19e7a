"""The self-contained HTML report."""

import base64
import json
from collections.abc import Mapping

import jinja2
from matplotlib.figure import Figure

from pyteh.methods.result import format_p
from pyteh.plan.analysis import Analysis
from pyteh.report.figures import MOST_PROFILES, overview_figure, profiles_figure, split_figure

# Every name that `draw_figures` can use, so that an overwritten folder keeps no stale figure.
FIGURE_NAMES = ("crossover", "added_benefit", "overview", "covariates")


def draw_figures(analysis: Analysis) -> dict[str, Figure]:
    figures = {test.name: split_figure(test) for test in analysis.split_tests}
    if analysis.exploration:
        # The paper's panel C shows the added-benefit test, which comes last if it is there.
        figures["overview"] = overview_figure(analysis.exploration, *analysis.split_tests[-1:])
        figures["covariates"] = profiles_figure(analysis.exploration)
    return figures


def _number(value: float, pattern: str = ".3g") -> str:
    return format(value, pattern).replace("-", "−")


def render_page(analysis: Analysis, svgs: Mapping[str, bytes]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pyteh.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(p=format_p, number=_number)
    return environment.get_template("report.html").render(
        analysis=analysis,
        trial=analysis.trial,
        plan=analysis.plan,
        plan_text=json.dumps(analysis.plan.to_dict(), indent=2, ensure_ascii=False),
        most_profiles=MOST_PROFILES,
        images={
            name: f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
            for name, svg in svgs.items()
        },
    )
