"""From a link table and its demand to a `Scenario`, and from that to roads that SUMO can drive."""
