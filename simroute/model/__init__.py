"""Frozen data that all share. The records that users meet stand here, and what those are built of is in the folders.

It imports no other package of simroute.
"""
