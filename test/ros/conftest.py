import pytest

from ros_support import ros_graph


@pytest.fixture
def graph(tmp_path_factory):
    with ros_graph(tmp_path_factory.mktemp("graph")) as running:
        yield running
