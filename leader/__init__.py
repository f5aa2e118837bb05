"""The agent that holds the target and encodes it."""

from leader.agent import Leader

__all__ = ["Leader"]
