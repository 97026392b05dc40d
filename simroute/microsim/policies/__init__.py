"""Routing CAVs by a user's policy while SUMO runs.

`packing`, `pickling` and `briefing` prepare a run. The other modules work inside the controller, which starts without
NumPy, so they import only the standard library and each other.
"""
