"""The fit of the demand to traffic counts.

It may import what `calibration` may.
"""
