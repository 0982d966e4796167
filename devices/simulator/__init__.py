"""The other end of the wire, simulated: plants, their sensors and their crews. The agent imports none of it."""
