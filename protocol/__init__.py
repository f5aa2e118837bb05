"""What all parties agree on before a run: scenario, plan, estimator, messages and state log."""
