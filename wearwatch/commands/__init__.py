"""A module for each command. `cli.py` has their options."""
