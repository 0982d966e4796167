"""Replacement by an index that is learnt from many sensors. See docs/models/health.md."""
