"""What is learnt from a history: fits, backtests and forecasts. The commands and the Python interface share it."""
