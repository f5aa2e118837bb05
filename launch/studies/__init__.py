"""Numbers about many runs: Monte Carlo, comparisons, sweeps and the paper's experiments."""
