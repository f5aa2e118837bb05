"""The paper's methods, and what only they use."""
