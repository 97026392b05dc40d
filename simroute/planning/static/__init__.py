"""The paper's planner: the equilibrium solver and its kernels.

It may import `kernels`, `planning.delays` and `model`.
"""
