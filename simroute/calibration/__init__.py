"""Fitting time and fuel curves to observations."""
