"""From a link table to a `Scenario` (`importer.py`), and from that to roads that SUMO can drive (`driving.py`)."""
