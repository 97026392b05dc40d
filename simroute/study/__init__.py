"""The loop, sweeps, replications, executors and the run folder."""
