"""What is on a broker, for `listen`: which values its messages carry, and the sensor keys that would read each."""
