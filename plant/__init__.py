"""The system that the agents steer: its dynamics, the lock-step server, and the record."""

from plant.dynamics import Dynamics, LinearPlant
from plant.server import PlantServer

__all__ = ["Dynamics", "LinearPlant", "PlantServer"]
