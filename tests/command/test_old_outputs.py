"""What an output's file held before the program ran is never the result."""

import pytest

import skde

OUTPUTS = {"y": {"file": "model/out.txt", "pattern": r"y = (\S+)", "goal": "minimize"}}


@pytest.fixture(params=["files", "templates"])
def with_old_output(request, script, tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model" / "out.txt").write_text("y = 1\n")
    inputs = {"templates": ["run me.sh"], "files": []}
    inputs[request.param].append("model")
    return lambda text, **more: script(text, outputs=OUTPUTS, **inputs | more)


@pytest.mark.parametrize("text", ["true", "echo started >> model/out.txt"])
def test_a_trial_that_writes_no_number_fails(text, with_old_output):
    result = with_old_output(text)({})
    assert result.value is None
    assert "model/out.txt" in result.info["error"]


@pytest.mark.parametrize(
    ("text", "y"),
    [
        ("echo y = 1 > model/out.txt", 1),
        ("echo y = 2 >> model/out.txt", 2),
        ("sed s/1/3/ model/out.txt > new; mv new model/out.txt", 3),
    ],
)
def test_a_program_may_read_the_old_file_and_write_it_again(text, y, with_old_output):
    assert with_old_output(text)({}).value == y


def test_kept_folders_read_the_same_again_also_from_another_disk(with_old_output, tmp_path):
    def lose_the_disk(_):
        for landmark in (tmp_path / "runs").glob(".skde*"):
            landmark.unlink()

    command = with_old_output("[ {{x}} = 4 ] || echo y = {{x}} > model/out.txt", keep="all")
    x0 = [{"x": x} for x in (2, 3, 4)]
    skde.minimize(command, {"x": [2, 3, 4]}, x0=x0, callback=lose_the_disk, max_pending=1)
    first, second, third = sorted((tmp_path / "runs").iterdir())
    assert [command.outputs.read(folder)["y"] for folder in (first, second)] == [2, 3]
    with pytest.raises(Exception, match="did not write"):
        command.outputs.read(third)
