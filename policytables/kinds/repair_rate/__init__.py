"""How fast to repair the server of a queue. See docs/models/repair-rate.md."""
