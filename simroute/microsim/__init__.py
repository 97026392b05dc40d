"""Everything that starts SUMO: building networks, dispatching vehicles, measuring them."""
