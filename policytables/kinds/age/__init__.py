"""Replacement at a fixed age. See docs/models/age.md."""
