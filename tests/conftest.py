import pytest

from cvagraph.cluster.connection import connect


@pytest.fixture(scope="session")
def client():
    """A threaded cluster in this process, shared by the tests that do not disturb it."""
    with connect() as connected:
        yield connected


@pytest.fixture
def run_job(client, tmp_path_factory):
    """Runs a job into a fresh folder."""
    import cvagraph

    return lambda job: cvagraph.run(job, tmp_path_factory.mktemp("run"), client)
