"""The fits of the planners' models and of the demand, and the searches for routes that they run.

It may import `assignment`, `runs`, `evidence`, `planning` and `model`.
"""
