"""All that the health kind does with histories. The index itself is learnt in `learning.py`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from policytables.fitting.estimates import Estimates, Fit
from policytables.fitting.fitter import Finding, Fitter, Listing, check_time_unit
from policytables.history import History, Needs
from policytables.history.lives import EVENTS
from policytables.history.options import Options
from policytables.index import Weighting
from policytables.kinds.health.learning import fit_health
from policytables.kinds.health.model import Health
from policytables.kinds.health.plant import pump_history
from policytables.units import time_scale

_LEAST_SHARE_SHOWN = 0.005


class HealthFitter(Fitter):
    needs = Needs(("time",), EVENTS, channels=True)
    quiet_evidence = ("signal", "coverage")

    def fit(self, history: History, options: Options) -> Fit:
        return fit_health(history, options)

    def finding(self, fit: Fit) -> Finding:
        channels = len(fit.estimates["learnt"]["channels"])
        shows = f"An index of {channels} channels, learnt from {fit.evidence['failures']:,} failures."
        if fit.estimates["learnt"]["per_step"]:
            return Finding("No channel foretells a failure any better than age does.", is_promising=False)
        return Finding(shows, is_promising=channels > 1)

    def options_from_model(self, options: Options) -> Options:
        model = Health.parse(options.model)
        if model.period and not options.period:
            period = model.period * time_scale(model.time_unit, options.time_unit)
            options = replace(options, period=f"{period:.12g}")
        return replace(options, channels=options.channels or model.channels or ())

    def key_for(self, key: str, estimate: Any, old: Any, scale: float) -> Any:
        return {**estimate, "step": estimate["step"] * scale}

    def changes_to(self, model: Mapping[str, Any], fit: Fit) -> dict[str, Any]:
        changes = self.keys_for(model, fit.estimates, fit.time_unit)
        if model.get("lead_time"):
            check_time_unit(model, fit)
        if fit.time_unit and "time_unit" not in model:  # The model has no time of its own, so it can take any unit.
            changes["time_unit"] = fit.time_unit
        period = fit.kept_options["period"] and changes["learnt"]["step"]
        return {**fit.kept_options, "period": period, **changes}

    def listing(self, estimates: Estimates, intervals: Estimates) -> Listing:
        def share_of(channel: dict[str, Any]) -> float:
            return Weighting(*channel["index"]).share

        learnt = estimates["learnt"]
        rows = []
        for channel in sorted(learnt["channels"], key=share_of, reverse=True):
            share = f"{share_of(channel):.0%}" if abs(share_of(channel)) >= _LEAST_SHARE_SHOWN else "-"
            rows.append([channel["name"], share, f"{channel['new']:.4g}", f"{channel['worn']:.4g}"])
        remark = (
            f"Coverage: the 80% interval of the remaining life held the truth {learnt['coverage']:.0%} of the time."
        )
        return Listing(["channel", "share of the signal", "reads when new", "before a failure"], rows, remark)

    def example_history(self) -> str:
        return pump_history()


FITTER = HealthFitter()
