"""An earlier iteration's number is never taken for the last one's."""

import pytest

from skde.command.errors import AttemptFailed
from skde.command.outputs import Outputs

EARLIER = '{"loss": 9}\n{"loss": 8}\n'


def read(folder, text, **settings):
    (folder / "stdout.txt").write_text(text, "utf-8")
    return Outputs({"loss": {"goal": "minimize"} | settings}).read(folder)["loss"]


@pytest.mark.parametrize(
    "last",
    [
        '{"loss": .5}',
        '{"loss": +5.0D-01, "step": nan, }',
        "{'loss': 0.5, 'note': '}', 'done': True}",
        "{loss: 0.5}",
        '    {"loss": 0.5}',
        '[INFO] done: {"loss": 0.5} in 3 s',
        '{"loss": 7}{"loss": 0.5}',
        '{"file": "C:\\Users", "loss": 0.5}',
        '{"steps": [\n{"loss": 7}\n], "loss": .5}',
        '{"loss": \nrestarting\n{"loss": .5}\n{"time": 1 s}',
    ],
)
def test_the_last_object_is_read_though_it_is_not_quite_json(last, tmp_path):
    assert read(tmp_path, EARLIER + last) == 0.5


@pytest.mark.parametrize(
    "last",
    [
        '{"loss": nan}',
        '{"loss": -inf}',
        '{"loss": ******}',
        '{"loss": 0,5}',
        '{"loss": }',
        '{"loss": 0.5',
        '{"loss": 0.5\nKilled\n',
        '{"step": 3, "lo',
        "{",
        '{"steps": [\n{"loss": 7},\n{"loss": 6}',
    ],
)
def test_a_last_object_with_no_number_fails(last, tmp_path):
    with pytest.raises(AttemptFailed, match=r"output 'loss' in stdout\.txt"):
        read(tmp_path, EARLIER + last)


@pytest.mark.parametrize("last", ["nan", "-NaN", "Infinity", "*******"])
@pytest.mark.parametrize("pattern", [r"loss = ([\d.]+)$", r"(?:[(]|\()?loss\s=\s(?P<n>\d+)"])
def test_a_pattern_of_digits_does_not_skip_a_last_value_that_is_none(last, pattern, tmp_path):
    with pytest.raises(AttemptFailed, match="not a finite number"):
        read(tmp_path, f"loss = 9\nloss = {last}\n", pattern=pattern)
    assert read(tmp_path, f"loss = {last}\nloss = 9\nloss = info", pattern=pattern) == 9


def test_a_pattern_of_digits_does_not_drop_an_exponent(tmp_path):
    assert read(tmp_path, "loss = 1.5e-03", pattern=r"loss = ([\d.]+)") == 1.5e-3
