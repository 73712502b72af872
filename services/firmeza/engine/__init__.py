"""Recompute what new or late readings made stale.

Four stages each take spans of a plant from the queue, and queue the next in the same transaction:

    measure    readings → intervals of measurements
    context    a changed span → the limits, the plant's or its neighbours', whose estimates read it
    estimate   measurements and model → possible power and reduced energy, by day
    month      days → EG, ER, FER, capacity factor and adjusted PFLP

Any number of engines may run. One that dies loses nothing: its transaction rolls back, queue entries included.
"""
