import psutil
import pytest


@pytest.fixture(scope="session", autouse=True)
def only_loopback():
    interfaces = psutil.net_if_stats()
    if others := [name for name, state in interfaces.items() if state.isup and name != "lo"]:
        pytest.exit(f"These checks run only where loopback alone is up, and {others} are too.", 2)
