"""What is on the wire: sensors, payloads, commands and acks. The folder `simulator/` plays the other end."""
