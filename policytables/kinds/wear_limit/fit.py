"""Fits a wear-limit model, all of whose estimate is its matrix of wear."""

from policytables.fitting.estimates import Fit
from policytables.fitting.fitter import Finding
from policytables.kinds.wear.fit import WearFitter


class WearLimitFitter(WearFitter):
    def finding(self, fit: Fit) -> Finding:
        failures = fit.evidence["failures"]
        shows = (
            f"{fit.evidence['steps']:,} steps through {len(fit.estimates['wear'])} levels of wear, "
            f"and {failures:,} failures. A table can say from which reading to replace."
        )
        return Finding(shows, is_promising=failures > 0)


FITTER = WearLimitFitter()
