"""From a user's files to a `Scenario`. `from_files.py` hands SUMO's files to `sumo`, and link tables to `tables`.

Those two do not import each other, and what they share is here. It may import `formats` and `model`.
"""
