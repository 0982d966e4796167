"""The order, the evidence that its work is done, and its delivery. Start at `work_order.py`."""
