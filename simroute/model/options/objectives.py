"""What a fleet can minimise. It stands apart, so that an edit of the settings does not recompile the kernels."""

OBJECTIVES = ("time", "energy", "social", "weighted")
