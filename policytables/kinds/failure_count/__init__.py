"""Replacement at the Nth failure. See docs/models/failure-count.md."""
