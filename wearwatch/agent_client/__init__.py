"""How a command reaches the running agent, to ask for its status or to send it a request."""
