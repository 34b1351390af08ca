"""A study that fits a column of its program's table to measurements."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import skde
from skde.reporting.page_data import page_data
from skde.reporting.sources import read_run
from skde.reporting.summary import Summary

PROGRAM = """import sys
a, b, n = map(float, sys.argv[1:])
with open("out.csv", "w") as out:
    print("time,Q", *(f"{t},{a + b * t:.5g}" for t in range(int(n))), sep="\\n", file=out)
print('{"peak": %r}' % (a + b * n))
"""
GAUGE = "Gauge 7\n\ntime;flow;s\n0,5;2,1;1\n1;n/a;\n1,5;3,8;2\n2,5;6,3;1\n3;;\n3,5;7,9;4\n4;9;1\n"
TIMES, FLOWS = np.array([0.5, 1.5, 2.5, 3.5, 4]), np.array([2.1, 3.8, 6.3, 7.9, 9])
MEASURED = 'file = "gauge.csv", column = "flow"'


def write(measured=MEASURED, series='at = "time"', top="", more="", n=5, gauge=GAUGE):
    Path("model.py").write_text(PROGRAM)
    Path("gauge.csv").write_text(gauge)
    Path("s.toml").write_text(
        f"""command = {json.dumps([sys.executable, "-S", "model.py", "{{a}}", "{{b}}", n])}
files = ["model.py"]
random_state = 0
verbose = 0
{top}
[parameters]
a = {{ low = -1000, high = 1000 }}
b = {{ low = 0, high = 1000 }}
[outputs.flow]
file = "out.csv"
column = "Q"
{series}
measured = {{ {measured} }}
{more}
"""
    )


def told(cli, simulated, code=0):
    """Tell a table by hand, and return the residuals or the refusal."""
    cli("ask", "s")
    Path("mine.csv").write_text(simulated)
    said = cli("tell", "s", 0, "flow=mine.csv", code=code)
    return said.err if code else read_run("s.jsonl").fit.series[0].values


def test_a_fit_is_shown_alike_everywhere(cli):
    (b, a), covariance = np.polyfit(TIMES, FLOWS, 1, cov=True)
    write(top=f'max_evals = 30\noptimizer = "jade"\nx0 = {{ a = {a}, b = {b} }}\npatience = 8')
    assert "flow is fitted to 5 measurements (2 gaps left out)" in cli("check", "s").out
    cli("run", "s")
    best = json.loads(cli("best", "s.jsonl").out)
    assert [*best["errors"].values()] == pytest.approx(np.diag(covariance)[::-1] ** 0.5, 0.02)
    assert best["value"] == skde.read_journal("s.jsonl")["value"].min()
    space = {"a": skde.Real(-1000, 1000), "b": skde.Real(0, 1000)}
    assert skde.JADE(space, journal="s.jsonl").best_errors_ == pytest.approx(best["errors"])
    status = cli("status", "s").out
    assert f"b = {best['params']['b']:.6g} ± {best['errors']['b']:.2g}" in status
    assert "5 measurements (2 gaps left out), off by 0.17" in status
    assert "clear of every bound" in status
    assert status == cli("status", "s.jsonl").out.replace("finished", "finished of 30")
    (drawn,) = page_data(Summary(read_run("s.jsonl")))["series"]
    assert (drawn["name"], drawn["axis"], "fitted" in drawn) == ("flow", "time", True)

    cli("export", "s", "-o", "all.csv")
    Path("s.jsonl").rename("first.jsonl")
    cli("import", "s", "all.csv")
    assert json.loads(cli("best", "s").out) == {"params": best["params"], "value": best["value"]}
    Path("s.jsonl").unlink()
    cli("import", "s", "first.jsonl")
    assert json.loads(cli("best", "s").out)["errors"] == pytest.approx(best["errors"])
    Path("s.jsonl").unlink()
    write(gauge=GAUGE.replace("7,9", "7,8"))
    assert "fitted to other measurements" in cli("import", "s", "first.jsonl", code=2).err


@pytest.mark.parametrize(
    ("sigma", "expected"), [("0.5", 0.5), ('"5%"', FLOWS / 20), ('"s"', [1, 2, 1, 4, 1])]
)
def test_each_kind_of_sigma(cli, sigma, expected):
    write(f"{MEASURED}, sigma = {sigma}")
    residuals = told(cli, "time Q\n4.0D0 8\n2 4\n0 0\n")
    np.testing.assert_allclose(residuals, (2 * TIMES - FLOWS) / expected)


@pytest.mark.parametrize(
    ("series", "gauge", "simulated", "expected"),
    [
        ("", "flow\n1\n2\n\n4\n", "Q\n2\n4\nnan\n8\n", [1, 2, 4]),
        ('at = "t"', "t,flow\n2,1\n0,1\n2,3\n", "t,Q\n0,0\n1,1\n1.9999999,2\n", [1, -1, -1]),
        ('at = "t"', "t,flow\n2024-03-01 12:00,1\n", "t,Q\n2024-02-29,0\n2024-03-02,8\n", [5]),
    ],
)
def test_rows_are_matched_in_order_or_by_their_times(cli, series, gauge, simulated, expected):
    write(series=series, gauge=gauge)
    np.testing.assert_allclose(told(cli, simulated), expected)


@pytest.mark.parametrize(
    ("simulated", "message"),
    [
        ("time,Q\n0,1\n9,nan\n", "row 3, column Q of mine.csv, there is no finite number"),
        ("time,Q\n0,1\n9,2\n0,1\n9,2\n", "row 4, column time of mine.csv, the times turn back"),
        ("time,Q\n2024-01-01,1\n", "time holds dates without a time zone in mine.csv, and numbers"),
        ("time,Q\n01/02/2024,1\n", "is neither a number nor a date such as"),
        ("time,Qs\n0,1\n", "no column 'Q' in mine.csv"),
    ],
)
def test_a_table_that_cannot_be_matched_is_refused(cli, simulated, message):
    write()
    assert message in told(cli, simulated, code=2)


@pytest.mark.parametrize(
    ("settings", "code", "message"),
    [
        ({"series": ""}, 1, "output 'flow': out.csv has 5 rows, and gauge.csv has 7"),
        ({"n": 4}, 1, "'flow': out.csv runs from time = 0 to 3, which leaves out 2 of the"),
        ({"measured": 'file = "lost.csv"'}, 2, "line 13: The measurements of flow, lost.csv,"),
        ({"measured": 'file = "gauge.csv"'}, 2, "no column 'Q' in gauge.csv"),
        ({"measured": f"{MEASURED}, sigma = 0"}, 2, "sigma must be a number above 0"),
        ({"measured": f'{MEASURED}, sigma = "5%"', "gauge": "time,flow\n1,0"}, 2, "In row 2 of"),
        ({"gauge": "time,flow\n1,2\n2,high"}, 2, "row 3, column flow of gauge.csv, 'high' is not"),
        ({"gauge": "time,flow\n1,n/a"}, 2, "has no measurement"),
        ({"more": '[outputs.peak]\ngoal = "minimize"'}, 2, "has no other goal"),
        ({"more": '[outputs.level]\ncolumn = "H"'}, 2, "outputs.level has column, so it needs"),
    ],
)
def test_check_refuses_by_name(cli, settings, code, message):
    write(**settings)
    assert message in cli("check", "s", code=code).err


def test_a_sheet_and_a_bare_value_are_refused(cli):
    write()
    assert "no room for the series flow" in cli("ask", "s", "-o", "day.csv", code=2).err
    cli("ask", "s")
    assert "needs one flow=FILE" in cli("tell", "s", 0, 1.5, code=2).err


@pytest.mark.parametrize("n", [5, 1100])
def test_changed_measurements_are_fitted_from_the_folders_that_were_kept(cli, n):
    def gauge(slope):
        return "time,flow\n" + "".join(f"{t},{slope * t}\n" for t in range(n))

    top = 'max_evals = 3\noptimizer = "jade"\nkeep = "all"\nx0 = { a = 0, b = 3 }'
    write(top=top, n=n, gauge=gauge(2))
    cli("run", "s")
    limit = "[outputs.peak]\nmax = 1e9"
    write(top=top, n=n, gauge=gauge(2), more=limit)
    before = skde.read_journal("s.jsonl")["value"]
    cli("run", "s", "--allow-changes")
    np.testing.assert_array_equal(skde.read_journal("s.jsonl")["value"], before)

    write(top=top, n=n, gauge=gauge(3) + "1,4\n", more=limit)
    assert "the series flow has other measurements" in cli("run", "s", code=2).err
    assert "No trial that counts" in cli("status", "s").out
    shutil.rmtree(next(Path("s.runs").glob("*2")))
    assert json.loads(cli("run", "s", "--allow-changes").out)["value"] == 1
    assert skde.read_journal("s.jsonl")["counts"].tolist() == [True, True, False]
    assert read_run("s.jsonl").fit.series[0].values.tolist() == [0] * n + [-1]


def test_the_example_works(cli):
    shutil.copytree(Path(__file__).parents[2] / "examples" / "calibration", "example")
    assert "B is fitted to 21 measurements" in cli("check", "example/reactor.toml").out
