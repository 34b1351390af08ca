"""Checks of Ray as docs/ray.md has users run it. They take minutes, so `make test` leaves them out.

They start Ray's dashboard, job server, client server and autoscaler, and so refuse to run where any
network interface but loopback is up. On Linux, with ``ray[default,client]`` installed:

    python -m venv bare
    bare/bin/pip install ray numpy cloudpickle  # the same versions as here
    BARE_PYTHON=$PWD/bare/bin/python unshare --net --map-root-user sh -c \\
        'ip link set lo up && python -m pytest tests/on_ray/deployments/check_*.py'
"""
