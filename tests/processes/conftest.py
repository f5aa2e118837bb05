import pytest

from tests.support.models import designed
from tests.support.rig import Rig


@pytest.fixture
async def rig(in_scratch_folder):
    rig = Rig()
    rig.use(designed("under", "heuristic").plan)
    yield rig
    await rig.close()
