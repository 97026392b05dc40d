"""Compiled code that planning and evidence share: how a kernel is compiled, a heap, and the search by the clock.

It may import `model`.
"""
