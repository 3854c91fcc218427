"""Short trials on synthetic inputs, and verdicts on made-up figures."""

from dataclasses import replace
from datetime import timedelta
from functools import cache

from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import Site, change_site
from heatflex.workflows.validate.gate import judge
from heatflex.workflows.validate.trial import ScenarioResult, plan_trial
from heatflex.workflows.validate.verdict import Figures

QUICK_SITE = change_site(Site(), {"forecast.model": "yesterday"})
USUAL = Figures(
    band_violation_kh_per_day=0,
    unserved_share=0,
    delivered_share=1,
    score=0.9,
    starts_per_day=8,
    travel_pct_per_day=10_000,
    cut_short_s=0,
    fallback_share=0,
    net_cost_per_day=700,
    electricity_cost_per_day=800,
    flexible_share=0.15,
)


@cache
def _inputs():
    return synthetic_inputs(Site(), days=1)


def short_trial(hours=1.0, names=None, site=QUICK_SITE, **options):
    inputs = _inputs()
    trial = plan_trial(site, inputs, inputs.day_start() + timedelta(hours=hours), **options)
    scenarios = tuple(each for each in trial.scenarios if names is None or each.name in names)
    return replace(trial, scenarios=scenarios)


def judged(after, before=None, site=QUICK_SITE, candidate=QUICK_SITE):
    """`after` and `before` map a scenario's name, or "all", to figures other than the usual."""
    trial = short_trial(site=site)

    def outcomes(side):
        return [
            ScenarioResult(
                USUAL.model_copy(update=side.get("all", {}) | side.get(scenario.name, {}))
            )
            for scenario in trial.scenarios
        ]

    return judge(trial, candidate, outcomes(before or {}), outcomes(after))


def made_up_verdict(current, candidate, accepted=True):
    return judged({} if accepted else {"all": {"score": 0.5}}, site=current, candidate=candidate)
