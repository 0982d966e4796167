"""The page for a manager: what the journal says of a period, and what that has cost."""
