"""The calibration loop, and each planner's fit.

It may import `assignment`, `runs`, `evidence`, `planning` and `model`.
"""
