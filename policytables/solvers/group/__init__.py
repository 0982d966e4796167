"""Group replacement, solved for a queue with no bound."""
