from types import SimpleNamespace

import pytest

from skde.cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Return a function that runs the command in this process, in a folder with a space."""
    (tmp_path / "my work").mkdir()
    monkeypatch.chdir(tmp_path / "my work")

    def call(*arguments, code=0):
        found = main(list(map(str, arguments)))
        out, err = capsys.readouterr()
        assert found == code, err
        return SimpleNamespace(out=out, err=err)

    return call
