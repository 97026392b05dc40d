"""Arrays, units, limits and colours, which know nothing of traffic."""
