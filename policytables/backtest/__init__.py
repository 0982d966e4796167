"""What a rule would have done to the units of a history, and what that would have cost. See docs/backtest.md."""
