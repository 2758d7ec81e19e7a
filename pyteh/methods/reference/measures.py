"""The effects that reference classes can show, for each type of outcome."""

from functools import partial
from typing import NamedTuple

from pyteh.errors import check_choice
from pyteh.stats import weighted
from pyteh.stats.weighted_effects import Measure
from pyteh.trial import Trial


class Scale(NamedTuple):
    """A measure of effect, and the words for it."""

    name: str
    measure: Measure
    label: str
    arm_label: str
    benefit_sign: int  # 1 if a larger effect favours the experimental arm


def scales(trial: Trial) -> list[Scale]:
    """The first is the default: the scale of the trial's own effect."""
    sign, mean = trial.benefit_sign, weighted.weighted_mean
    if trial.outcome_type.name == "continuous":
        arm_label = f"Mean of {trial.outcome}"
        return [Scale("mean_difference", Measure(mean), "mean difference", arm_label, sign)]
    horizon = trial.horizon
    when = "" if horizon is None else f" at time {horizon:g}"
    risk = mean if horizon is None else partial(weighted.weighted_risk, horizon=horizon)
    arm_label = f"Risk of {trial.outcome} = {trial.event}{when}"
    difference, ratio = Measure(risk, top=1, added=1), Measure(risk, ratio=True, top=1, added=0.5)
    of_risks = [
        Scale("risk_difference", difference, f"risk difference{when}", arm_label, sign),
        Scale("risk_ratio", ratio, f"risk ratio{when}", arm_label, sign),
    ]
    if horizon is None:
        return of_risks
    restricted_mean = partial(weighted.weighted_restricted_mean, horizon=horizon)
    return [
        *of_risks,
        Scale(
            "survival_difference",
            difference._replace(estimator=partial(weighted.weighted_survival, horizon=horizon)),
            f"survival difference{when}",
            f"Survival{when}",
            -sign,
        ),
        Scale(
            "restricted_mean_difference",
            Measure(restricted_mean, top=horizon, added=0.5),
            f"restricted mean difference up to time {horizon:g}",
            f"Mean time without the event, up to {horizon:g}",
            -sign,
        ),
    ]


def choose_scale(trial: Trial, effect: str | None) -> Scale:
    known = {scale.name: scale for scale in scales(trial)}
    effect = next(iter(known)) if effect is None else effect
    check_choice(f"For a {trial.outcome_type.name} outcome, effect", effect, known)
    return known[effect]
