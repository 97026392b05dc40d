"""Compiled code that planning and evidence share: how a kernel is compiled, a heap, and the time-dependent search.

It may import `model`.
"""
