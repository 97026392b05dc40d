"""The equilibrium solver and its compiled kernels."""
