"""Reads the agent's journal afterwards: corrects what turned out to be false, and exports it for `fit`."""
