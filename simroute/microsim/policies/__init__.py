"""Routing CAVs while SUMO runs: by a user's policy, or by live feedback for those on their way.

`packing`, `pickling` and `briefing` prepare a run. The other modules work inside the controller, which starts without
NumPy, so they import only the standard library and each other.
"""
