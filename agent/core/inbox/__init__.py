"""From a message to a reading. Start at `inbox.py`."""
