"""The edge to the broker: one connection, and the session that outlasts it."""
