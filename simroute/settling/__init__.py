"""Selfish drivers, left to SUMO's own turn times: the routes that they settle on, and the runs that certify them.

It may import runs, evidence and what lies below them. It fits no model.
"""
