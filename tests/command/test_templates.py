import numpy as np
import pytest

import skde
from skde.command.templates import Template, named_values
from skde.space import as_space


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{{a}} {{ a:.2e }} {{n:03d}}", "0.30000000000000004 3.00e-01 007"),
        ('{"a":{"b":{{n}}}} {{{n}}}', '{"a":{"b":7}} {7}'),
        ("{{1, 2.5e3}} {{}} ${n} {n}", "{{1, 2.5e3}} {{}} ${n} {n}"),
        ("{{text}} {{on}}", "{{a}}; $(id) true"),
        ("{{w}} {{w[1]:.2f}}", "1.0 2.0 2.00"),
        ("{{skde.id}} {{skde.seed}} {{skde.fidelity}} {{skde.braces}}n}}", "4 5 6 {{n}}"),
        ("{{e\u0301}}", "1"),
    ],
)
def test_values_go_in_once_as_text(text, filled):
    params = {"a": 0.1 + 0.2, "n": 7, "text": "{{a}}; $(id)", "on": True, "\u00e9": 1}
    assert Template(text).fill(named_values(params | {"w": np.arange(1.0, 3)}, 4, 5, 6)) == filled


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_other_bytes_of_a_template_stay(encoding, tmp_path):
    text = "5 µm\r\n\r\ny = {{größe}}\r\nend\rno newline"
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a b.txt").write_bytes(text.encode(encoding))
    outputs = {"y": {"pattern": r"µm\s+y = (.*)$", "goal": "minimize"}}
    command = skde.Command(
        ["cat", "in/a b.txt"], templates=["in\\a b.txt"], outputs=outputs, base=tmp_path
    )
    assert command({"größe": 1 / 3}).value == 1 / 3
    written = tmp_path / "skde.runs" / "0000" / "in" / "a b.txt"
    assert written.read_bytes() == text.replace("{{größe}}", repr(1 / 3)).encode(encoding)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n\n{{lenght}} {{kind}}", r"run me.sh, line 3: {{lenght}} .* Did you mean 'length'\?"),
        ("{{length}} {{kind}} {{length.__class__}}", "is no parameter"),
        ("{{length}} {{kind}} {{7*7}}", "is no parameter"),
        ("{{length}} {{kind:.2f}}", "cannot format the value 'auto'"),
        ("{{length}} {{kind}} {{skde.fidelity}}", "needs the setting fidelity"),
        ("{{length}}", "'kind' is not used"),
    ],
)
def test_a_mistake_is_found_before_any_run(text, message, script, tmp_path):
    with pytest.raises(ValueError, match=message):
        skde.minimize(script(text), {"length": skde.Real(0, 1), "kind": [1, "auto", 2]})
    assert not (tmp_path / "runs").exists()


def test_an_inactive_parameter_has_its_first_value(script):
    space = as_space({"on": [False, True], "n": skde.Integer(3, 9, when={"on": [True]})})
    assert script("echo y = {{n}} {{on}}").runner(space)({"on": False}).values == {"y": 3}


def test_a_box_is_the_array_x(script):
    run = skde.minimize(script("echo y = {{x[1]}} {{x[0]}}"), [(0, 1), (5, 6)], max_evals=2)
    assert run.best_value_ == run.best_params_[1]


@pytest.mark.parametrize(
    ("spec", "dimension"),
    [
        (".4f", skde.Real(1e-7, 1e-3)),
        (".4f", skde.Real(1e-7, 1)),
        (".2f", skde.Real(0.01, 100, log=True)),
        (".2e", skde.Real(1000, 1001)),
        (".1f", skde.Real(0, 1, shape=2)),
        (".1f", skde.Real(0, 2, step=0.25)),
        (".0%", skde.Real(0, 0.05)),
        (".4f", [1e-7, 1e-3]),
        (".3", ["steel", "stent"]),
        (".1f", skde.Real(0, 1, when={"mode": [2]})),
    ],
)
def test_a_format_that_loses_a_parameter_is_warned_of(spec, dimension, script):
    with pytest.warns(UserWarning, match=r"run me.sh, line 2: \{\{k:.*loses"):
        script(f"{{{{mode}}}}\n{{{{k:{spec}}}}}").runner(
            as_space({"mode": [1, 2, 3], "k": dimension})
        )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("spec", "dimension"),
    [
        (".3e", skde.Real(1e-7, 1e-3, log=True)),
        (".3f", skde.Real(-1, 1)),
        (".1f", skde.Real(0, 2, step=0.1)),
        (".0f", skde.Real(0, 1000)),
        (".0%", [0.1, 0.25]),
        ("03x", skde.Integer(1, 30)),
        (">8", ["steel", "stent"]),
    ],
)
def test_a_format_that_keeps_it_is_not(spec, dimension, script):
    script(f"{{{{k:{spec}}}}}").runner(as_space({"k": dimension}))
