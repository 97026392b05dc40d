"""From the files of a SUMO scenario to a `Scenario`. Start at `importer.py`."""
