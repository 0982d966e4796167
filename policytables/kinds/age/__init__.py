"""Replacement at a fixed age. All of the kind is in this folder. See docs/models/age.md."""
