"""The standby model, by policy iteration. Read `moves`, then `chain`.

A policy's equations are solved by elimination, along the spares or along the wear levels, whichever is less work.
"""
