"""Reads the agent's journal afterwards: for `history`, and through one walk for the report and for `fit`."""
