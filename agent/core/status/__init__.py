"""How each asset stands, for the state topic, the status page, metrics and Home Assistant. It decides nothing."""
