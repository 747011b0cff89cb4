import pytest

from flockstep.common.errors import ScenarioError
from flockstep.scenario import load_spec


@pytest.fixture
def fault_of(spec_of):
    """The one fault of a scenario with these keys."""

    def only_fault(**keys):
        with pytest.raises(ScenarioError) as caught:
            spec_of(**keys)
        (fault,) = caught.value.faults
        assert fault.place and fault.remedy
        return fault

    return only_fault


@pytest.fixture
def refusal():
    """The message with which a file is refused."""

    def message(source):
        with pytest.raises(ScenarioError) as caught:
            load_spec(source)
        assert all(fault.remedy for fault in caught.value.faults)
        return str(caught.value)

    return message
