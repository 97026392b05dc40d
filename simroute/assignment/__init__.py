"""Dynamic traffic assignment in SUMO: the one loop that routes humans and fleets, and the runs that certify routes.

It may import runs, evidence and what lies below them. It fits no model.
"""
