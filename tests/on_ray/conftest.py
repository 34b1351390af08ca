import pytest

from benchmarks.local_ray import local_cluster


@pytest.fixture(scope="package")
def cluster():
    """Two real Ray nodes of one CPU each and one logical GPU, with this process connected."""
    pytest.importorskip("ray")
    with local_cluster(1, 1, gpus=1) as cluster:
        yield cluster
