"""Group replacement, solved for a queue with no bound.

A state is the queue q and the number m of the M servers that work. A "level" is all the states with one m.
Read `problem`, `levels`, `chain` and `optimum`, in that order.
"""
