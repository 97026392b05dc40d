"""The calibration loop, and each planner's fit.

It may import `settling`, `runs`, `evidence`, `planning` and `model`.
"""
