"""Replacement from a level of wear. See docs/models/wear-limit.md."""
