import sys

import pytest
from sklearn.datasets import load_iris
from sklearn.tree import DecisionTreeClassifier

import skde
from benchmarks.browser import CHROMIUM, DRIVER, chromium, open_page

pytest.importorskip("plotly")
pytestmark = pytest.mark.xdist_group("browser")

NAME = "</script><b>$data"
CHOICE = '<a href="x">&lt;</a>'
ERROR = "<img src=x onerror=\"document.title='run'\"><!--"


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("selenium")
    if not (CHROMIUM and DRIVER):
        pytest.skip("needs a browser: apt install chromium chromium-driver")
    with chromium() as opened:
        yield opened


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
    return browser.execute_script(script, selector)


@pytest.mark.filterwarnings("ignore:Trial")
def test_the_page_shows_text_as_text_and_sorts_its_table(browser, tmp_path):
    def objective(params):
        if params[NAME] > 0.8:
            raise ValueError(ERROR)
        return skde.Result(params[NAME], info={"<i>": CHOICE})

    space = {NAME: skde.Real(0, 1), "kind": [CHOICE, None]}
    run = skde.JADE(space, max_evals=40, init="lhs", random_state=0).fit(
        objective, on_error="record"
    )
    open_page(browser, skde.report(run, tmp_path / "a #1.html"))
    assert browser.title == "JADE · skde"
    assert not texts(browser, "main img, main b, main i, main svg a")
    assert ERROR in texts(browser, "#failures p")[0]
    assert texts(browser, "#importance .ytick")[0] == texts(browser, "#bounds .xtitle")[0] == NAME
    assert CHOICE in texts(browser, "#bounds .xtick")
    assert len(texts(browser, "#progress .point")) == 41  # the best is marked too
    assert len(texts(browser, "#workers .point")) == 40

    values = sorted(run.results_["value"][run.results_["status"] == "complete"])
    for expected in (values, values[::-1]):
        browser.find_element("xpath", "//th/button[.='value']").click()
        shown = list(map(float, texts(browser, "td:nth-child(3)")))
        assert shown == pytest.approx(expected[:25], rel=1e-5)
    browser.find_element("id", "filter").send_keys("onerror")
    assert texts(browser, "td:nth-child(2)") == ["failed"] * (40 - len(values))
    assert not browser.get_log("browser")


def test_a_long_run_with_two_goals_draws_its_front_and_a_sample(browser, tmp_path):
    def objective(x):
        return x + [0, 1] * (1 - x[:, :1])

    run = skde.GDE3([(0, 1)] * 2, n_objectives=2, max_evals=2000, random_state=0)
    open_page(browser, skde.report(run.fit(objective, vectorized=True), tmp_path / "run.html"))
    n_front = len(run.pareto_values_)
    assert len(texts(browser, "#trade-off .trace:last-child .point")) == n_front
    assert len(texts(browser, "#trade-off .trace:first-child .point")) < 2000
    assert texts(browser, "#position") == ["1 to 25 of 2,000"]
    browser.find_element("xpath", "//option[.='front']").click()
    assert texts(browser, "#position") == [f"1 to 25 of {n_front:,}"]


def test_a_search_may_try_what_its_space_lacks(tmp_path):
    search = skde.DESearchCV(
        DecisionTreeClassifier(random_state=0),
        {"max_depth": skde.Integer(1, 2), "ccp_alpha": skde.Real(0.3, 0.4, log=True)},
        n_iter=3,
        cv=2,
        initial_params=[{}],
    ).fit(*load_iris(return_X_y=True))
    page = skde.report(search, tmp_path / "search.html").read_text("utf-8")[:20_000]
    assert f"mean test score = {search.best_score_:.6g}, in trial 0" in page
    assert "max_depth = None" in page


def test_missing_plotly_gives_its_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    with pytest.raises(ImportError, match="pip install plotly"):
        skde.report(skde.JADE([(0, 1)], max_evals=2).fit(sum), tmp_path / "run.html")


@pytest.mark.filterwarnings("ignore:The problem has changed")
def test_the_page_and_the_plots_show_a_study_that_has_changed(browser, tmp_path):
    old = skde.JADE({"n": skde.Integer(0, 9)}, journal=tmp_path / "a.jsonl")
    for n, value in [(0, 1), (4, 2), (5, None), (6, 3)]:
        old.tell(old.ask({"n": n}), value)
    run = skde.JADE({"n": skde.Integer(2, 9)}, journal=old.journal, allow_changes=True)
    run.correct(3, None), run.retry(), run.add_results({"n": [2.5, 9], "value": [1.5, 1.25]})
    open_page(browser, skde.report(run, tmp_path / "a.html"))
    assert "n was a whole number from 0 to 9" in texts(browser, "#changes p")[0]
    assert "allow_changes=True" in texts(browser, "#bounds p")[0]
    assert "added result -2" in texts(browser, "#best p")[0]
    assert texts(browser, "td:nth-child(2)")[:4] == [
        "not counted",
        "complete",
        "retry",
        "withdrawn",
    ]
    assert texts(browser, "td:nth-child(4)")[4] == "2.5"
    drawn = {"not counted", "complete", "best"}
    assert set(texts(browser, "#progress .legendtext")) == drawn | {"best so far"}
    assert texts(browser, "#progress .annotation-text") == ["rev. 1"]
    pytest.importorskip("matplotlib")
    assert {marks.get_label() for marks in skde.plot.parameters(run)[0].collections} == drawn


def test_a_fit_is_drawn_over_its_measurements(browser, tmp_path):
    (tmp_path / "gauge.csv").write_text("<b>day,Q\n2024-01-02,3\n2024-01-01,1\n")
    measured = {"file": tmp_path / "gauge.csv", "sigma": 0.5}
    table = "print('<b>day,Q', '2024-01-01,{{a}}', '2024-01-02,{{a}}', sep=chr(10))"
    outputs = {NAME: {"column": "Q", "at": "<b>day", "measured": measured}}
    command = skde.Command([sys.executable, "-S", "-c", table], outputs=outputs, folder=tmp_path)
    fit = skde.minimize(command, {"a": skde.Real(0, 9)}, max_evals=1, x0={"a": 2.5})
    open_page(browser, skde.report(fit, tmp_path / "fit.html"))
    script = "return document.querySelector('#fit .chart').data.map(t => [t.name, [...t.y]])"
    drawn = dict(browser.execute_script(script))
    assert drawn == {"residual": [3, -1], "measured": [1, 3], "fit": [2.5, 2.5]}
    assert {NAME, "<b>day"} <= set(texts(browser, "#fit text"))
