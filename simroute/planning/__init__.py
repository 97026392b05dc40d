"""The planners, which turn a scenario and a rate into a `Plan`. They know nothing of files or of SUMO's programs.

It may import `kernels` and `model`.
"""
