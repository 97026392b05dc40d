"""The time-dependent planner: a queue model, and the dynamic equilibrium of route choice on it.

It may import `planning.static`, whose plans it starts from, the modules of `planning` itself, and `model`.
"""
