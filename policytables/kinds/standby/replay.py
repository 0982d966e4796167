"""A standby table has no costs for one unit, so it has no backtest. Its forecasts are those of its wear."""

from policytables.kinds.wear.replay import WearSubject

SUBJECT = WearSubject
