"""What a fleet can minimise."""

OBJECTIVES = ("time", "energy", "social", "weighted")
