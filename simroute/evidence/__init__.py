"""What measurements show: paired effects, verdicts and prediction error. Numbers in, numbers out.

It may import `kernels` and `model`.
"""
