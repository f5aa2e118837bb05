"""`help()` is enough for every public name, and the release's names are all still there."""

import doctest
import inspect

import numpy as np
import pytest

import launch

RELEASED = """Deadlines Design Dynamics Follower InputError InputWarning Keys Leader LinearPlant Plan
PlantServer RunError Scenario compare design design_from_encoders load_scenario lower_bound make_scenario
read_state_log replay run_agent simulate""".split()  # noqa: SIM905


def test_the_released_names_remain():
    assert set(RELEASED) <= set(launch.__all__)


@pytest.mark.parametrize("name", launch.__all__)
def test_a_docstring_has_an_example_and_a_functions_names_its_arguments_and_result(name):
    value = getattr(launch, name)
    text = inspect.getdoc(value)
    assert ">>> " in text
    if inspect.isfunction(value):
        signature = inspect.signature(value)
        assert [argument for argument in signature.parameters if argument not in text] == []
        assert "Returns:" in text or signature.return_annotation is None


@pytest.mark.slow
@pytest.mark.parametrize("name", launch.__all__)
def test_the_examples_in_a_docstring(name):
    scope = {"np": np} | {other: getattr(launch, other) for other in launch.__all__}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(getattr(launch, name), name, globs=scope):
        runner.run(example)
    assert runner.tries and not runner.failures
