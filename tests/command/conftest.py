import os

import pytest

import skde

collect_ignore_glob = [] if os.name == "posix" else ["test_*.py"]  # the programs are sh and cat


@pytest.fixture
def script(tmp_path):
    """Return a maker of commands that run a template in sh, and minimize the y that it prints."""

    def make(text, **arguments):
        (tmp_path / "run me.sh").write_text(text)
        outputs = {"y": {"pattern": r"y = (\S+)", "goal": "minimize"}}
        defaults = {"templates": ["run me.sh"], "outputs": outputs, "base": tmp_path}
        return skde.Command(["sh", "run me.sh"], **defaults | {"folder": "runs"} | arguments)

    return make
