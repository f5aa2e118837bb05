"""Our method for agents that all have the same readings."""
