"""Fits the wear of a standby model. A history of inspections shows nothing of the spares."""

from policytables.fitting.estimates import Fit
from policytables.fitting.fitter import Finding
from policytables.history import History
from policytables.history.options import Options
from policytables.kinds.wear.fit import WearFitter


class StandbyFitter(WearFitter):
    def fit(self, history: History, options: Options) -> Fit:
        fit = super().fit(history, options)
        fit.cannot_show("repair_probability or standby_failure_probability", "it follows only the units in service")
        return fit

    def finding(self, fit: Fit) -> Finding:
        shows = "The same wear. Choose this where a unit has spares that stand by, and worn ones are repaired."
        return Finding(shows, is_promising=False)


FITTER = StandbyFitter()
