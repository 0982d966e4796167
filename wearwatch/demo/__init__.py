"""The demo: a broker, a simulated plant and the real agent, all on one machine."""
