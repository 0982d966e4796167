"""Fits the rates of the two queue models, as events over exposure."""

from policytables.fitting import Fitter
from policytables.fitting.queues.group import fit_group
from policytables.fitting.queues.observation import NEEDS
from policytables.fitting.queues.repair_rate import fit_repair_rate

GROUP_FITTER = Fitter(NEEDS, fit_group)
REPAIR_RATE_FITTER = Fitter(NEEDS, fit_repair_rate)
