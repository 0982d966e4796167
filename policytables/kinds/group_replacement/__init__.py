"""Group replacement of the failed servers of a queue. See docs/models/group-replacement.md."""
