from tests.processes.conftest import rig

__all__ = ["rig"]
