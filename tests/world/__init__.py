"""A seeded plant that knows the truth, around the real agent. See docs/reliability.md."""
