"""What runs have shown, and what calibration has learned from them."""
