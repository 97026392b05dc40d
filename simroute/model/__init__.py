"""Frozen data that all packages share. The records that users meet are here, and their parts are in the folders.

It imports no other package of simroute.
"""
