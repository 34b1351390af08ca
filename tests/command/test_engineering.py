"""Constraints, derived parameters, links, messages of trouble, and outputs that are computed."""

import os
import pickle
import signal
import threading

import pytest

import skde
from skde.command import links, retrying
from skde.space import as_space

X = {"x": skde.Real(0, 1)}
AB = {"a": skde.Real(0, 1), "b": skde.Real(0, 1)}
GOAL = {"y": {"pattern": r"y = (\S+)", "goal": "minimize"}}


@pytest.mark.parametrize("backend", ["serial", "threads", "processes"])
def test_the_features_work_together_on_each_backend(backend, script, tmp_path, monkeypatch):
    monkeypatch.setattr(retrying, "DELAYS", [0.01] * 3)
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh" / "nodes").write_text("stress 1\nstress 4\nstress 2\n")
    text = """mkdir ../../seen{{skde.id}} && exit 75
        mkdir ../../again{{skde.id}} && echo "error: no licence"
        [ {{skde.id}} = 2 ] && echo NOT CONVERGED >&2
        test -L mesh && cat mesh/nodes; echo c {{c}}"""
    outputs = {"peak": {"pattern": r"stress (\S+)", "match": "max"}, "c": {"pattern": "^c (.*)"}}
    outputs["y"] = {"expression": "c / peak + a", "goal": "minimize"}
    command = script(
        text,
        outputs=outputs,
        links=["mesh/"],
        derived={"c": "1 - a - b"},
        constraints=["c >= 0", "a <= b"],
        fail_pattern="NOT CONVERGED",
        retry_on=[75, "no licen[cs]e"],
    )
    settings = {"backend": backend, "n_jobs": 1 if backend == "serial" else 2, "random_state": 0}
    with pytest.warns(UserWarning, match="Waiting to run a trial again, since .* code 75") as seen:
        run = skde.minimize(command, AB, optimizer="de", max_evals=6, **settings)
    assert len(seen) == 1
    table = run.results_
    assert table["status"].tolist() == ["complete"] * 2 + ["failed"] + ["complete"] * 3
    assert "'NOT CONVERGED', which matches fail_pattern" in table["error"][2]
    a, b, sound = table["param_a"], table["param_b"], table["status"] == "complete"
    assert ((a <= b) & (a + b <= 1)).all()
    assert table["value"][sound] == pytest.approx(((1 - a - b) / 4 + a)[sound])
    failed, best = sorted((tmp_path / "runs").iterdir(), key=lambda folder: folder.name != "0002")
    assert command.outputs.read(best)["y"] == run.best_value_
    assert os.listdir(failed / "mesh") == os.listdir(tmp_path / "mesh") == ["nodes"]


def test_its_constraints_join_the_optimizers_own(script):
    command = script("echo y = {{a}} {{b}}", constraints="a >= 0.8")
    run = skde.JADE(AB, max_evals=8, constraints=lambda p: p["b"] - 0.2).fit(command)
    assert run.results_["param_a"].min() >= 0.8 > 0.2 >= run.results_["param_b"].max()
    with pytest.raises(ValueError, match="x0 must be a point that meets"):
        skde.minimize(command, AB, x0={"a": 0.5, "b": 0.5})
    assert 'breaks the constraint "a >= 0.8"' in command({"a": 0.5, "b": 0.5}).info["error"]


def test_a_point_where_a_derived_parameter_is_undefined_is_not_asked(script):
    command = script("echo y = {{n:d}}", derived={"n": "floor(root)", "root": "sqrt(9 * x - 6)"})
    table = skde.minimize(command, X, optimizer="de", max_evals=8).results_
    assert table["value"].tolist() == [int((9 * x - 6) ** 0.5) for x in table["param_x"]]


@pytest.mark.filterwarnings("ignore:Waiting")
def test_retries_end_at_their_limit(script, tmp_path, monkeypatch):
    monkeypatch.setattr(retrying, "DELAYS", [0.01] * 2)
    command = script("echo >> ../../runs{{x}}; [ {{x}} = 1 ] && exit 75; echo y = 1", retry_on=75)
    table = skde.minimize(command, {"x": [1, 2]}, x0={"x": 1}).results_
    assert table["error"].tolist() == ["after 2 retries, the program ended with exit code 75", None]
    assert command({"x": 1}).value is None
    assert len((tmp_path / "runs1").read_text()) == 2 * 3


@pytest.mark.filterwarnings("ignore:Waiting")
@pytest.mark.parametrize("how", ["Ctrl-C", "max_time"])
def test_a_wait_for_a_retry_ends_with_the_run(how, script, tmp_path, monkeypatch):
    monkeypatch.setattr(retrying, "DELAYS", [3600])
    command, run = script("exit 75 {{x}}", retry_on=[75]), skde.JADE(X, max_evals=1)
    if how == "max_time":
        run.fit(command, max_time=0.3)
    else:
        timer = threading.Timer(0.1, signal.raise_signal, [signal.SIGINT])
        monkeypatch.setattr(retrying, "warn_of_waiting", lambda _: timer.start())
        with pytest.raises(KeyboardInterrupt):
            run.fit(command)
    assert (run.n_evals_, len(run.pending_)) == (0, 1)


def test_a_message_counts_in_an_outputs_file_but_not_in_its_old_part(script, tmp_path):
    (tmp_path / "log").write_text("DIVERGED\n")
    settings = {"outputs": {"y": GOAL["y"] | {"file": "log"}}, "files": ["log"]}
    command = script("echo {{word}} y = 1 >> log", fail_pattern=["^DIV", "NaN"], **settings)
    assert [command({"word": word}).value for word in ("fine", "NaN")] == [1, None]


@pytest.mark.parametrize(("match", "value"), [("max", 7), ("min", -2), ("first", 3), ("last", 1)])
def test_match_chooses_among_patterns_and_json_alike(match, value, script):
    text = "".join(f"echo 'y = {y} {{\"y\": {y} }}'\n" for y in (3, 7, -2, 1))
    outputs = {"y": GOAL["y"] | {"match": match}, "json": {"key": "y", "match": match}}
    assert script(text, outputs=outputs)({}).info == {"y": value, "json": value}


def test_an_undefined_output_fails_the_trial_with_its_inputs(script):
    outputs = GOAL | {"margin": {"expression": "250 / y", "min": 1.5}}
    assert (
        "250 / y is undefined for y = 0" in script("echo y = 0", outputs=outputs)({}).info["error"]
    )


def test_a_link_is_neither_copied_nor_sent(script, tmp_path):
    (tmp_path / "case" / "mesh").mkdir(parents=True)
    (tmp_path / "case" / "mesh" / "big").write_bytes(b"y = 1\n" * 100_000)
    command = script("head -1 case/mesh/big; : {{x}}", files=["case"], links=["case/mesh"])
    runner = pickle.loads(sent := pickle.dumps(command.runner(as_space(X))))
    runner.landmark = tmp_path / "on another disk"
    attempt = runner({"x": 0})
    assert len(sent) < 50_000
    assert (attempt.values, [n for n in attempt.packed if "mesh" in n]) == ({"y": 1}, [])
    (tmp_path / "case" / "mesh").rename(tmp_path / "gone")
    assert "is not on this machine" in runner({"x": 0}).error


def test_the_description_has_what_results_depend_on_and_no_more(script, tmp_path, monkeypatch):
    def described(**settings):
        return script("echo {{d}} {{x}}", **settings).describe()

    (tmp_path / "mesh").write_bytes(bytes(1000))
    plain = described(files=["mesh"])
    assert plain.keys() == {"command", "files", "outputs"}
    assert "expression" not in plain["outputs"]["y"]
    unseen = {"constraints": ["x < 1"], "retry_on": [75], "derived": {"unused": "x"}}
    assert described(links=["mesh"], **unseen) == plain
    assert described(derived={"d": "e", "e": "x"})["derived"] == {"d": "e", "e": "x"}
    assert described(fail_pattern="NaN")["fail_pattern"] == ["NaN"]
    outputs = {"y": {"expression": "z", "goal": "minimize"}, "z": {}, "other": {}}
    assert described(outputs=outputs)["outputs"]["y"]["uses"].keys() == {"z"}
    monkeypatch.setattr(links, "_BLOCK", 4)
    sampled = described(links=["mesh"])
    (tmp_path / "mesh").write_bytes(bytes(999) + b"1")
    assert plain != sampled != described(links=["mesh"])
