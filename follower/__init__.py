"""The agent that reads the target from the plant's motion."""

from follower.agent import Follower
from follower.playback import Replay, Replayer, replay

__all__ = ["Follower", "Replay", "Replayer", "replay"]
