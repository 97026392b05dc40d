"""Networks, demand, curves and scenarios: plain frozen data."""
