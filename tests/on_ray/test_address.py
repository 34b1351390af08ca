"""Which address skde gives to Ray, and which it refuses. No Ray is started."""

import socket
import sys

import pytest

from benchmarks.local_ray import private_ray

pytest.importorskip("ray")

from skde_ray import address


@pytest.fixture(autouse=True)
def last_cluster(monkeypatch):
    """The file in which `ray start` leaves its address, on a machine where no node runs."""
    monkeypatch.setattr(address.services, "find_gcs_addresses", set)
    with private_ray() as home:
        (home / "ray").mkdir()
        yield home / "ray" / "ray_current_cluster"


@pytest.fixture
def port():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield bound


def where(port):
    return f"127.0.0.1:{port.getsockname()[1]}"


def test_the_cluster_of_the_last_ray_start_is_joined_only_while_it_answers(last_cluster, port):
    assert address.checked_address(None) == "local"
    last_cluster.write_text(where(port))
    with pytest.warns(RuntimeWarning, match=f"{where(port)}, no longer answers"):
        assert address.checked_address(None) == "local"
    with pytest.warns(RuntimeWarning), pytest.raises(ConnectionError, match="finds no Ray cluster"):
        address.checked_address("auto")
    port.listen()
    assert address.checked_address(None) == address.checked_address(where(port)) == where(port)


@pytest.mark.parametrize("given", [None, "auto"])
def test_a_dead_address_in_the_environment_is_refused(given, port, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", where(port))
    with pytest.raises(ConnectionError, match=f"can be reached at address='{where(port)}'"):
        address.checked_address(given)
    assert address.checked_address("local") == "local"


def test_a_heads_own_port_is_refused_on_a_machine_that_is_no_node(port):
    port.listen()
    with pytest.raises(ConnectionError, match=r"no node runs here.*'ray://127\.0\.0\.1:10001'"):
        address.checked_address(where(port))


def test_the_extra_that_ray_client_needs_is_named(port, monkeypatch):
    port.listen()
    monkeypatch.setitem(sys.modules, "grpc", None)
    with pytest.raises(ImportError, match=r"ray\[client\]"):
        address.checked_address(f"ray://{where(port)}")
