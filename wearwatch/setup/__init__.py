"""From an export of work orders to a whole plant, for `setup`. Start at `plant.py`."""
