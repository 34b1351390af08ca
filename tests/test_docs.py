"""The manual's code runs, its commands exist, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
import tomllib
import types
from pathlib import Path

import pytest

from benchmarks.local_ray import private_ray

ROOT = Path(__file__).parent.parent
PAGES = {
    str(page.relative_to(ROOT)): page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


SCRIPTS = {page: code for page in PAGES if (code := "".join(blocks(page, "python")))}
WITH_RAY = [page for page, code in SCRIPTS.items() if re.search(r"\b(skde_)?ray\b", code)]


@pytest.mark.parametrize("page", [page for page in SCRIPTS if page not in WITH_RAY])
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    for number, code in enumerate(blocks(page, "python"), 1):
        exec(compile(code, f"{page}, block {number}", "exec"), vars(script))


@pytest.mark.xdist_group("ray")
@pytest.mark.parametrize("page", WITH_RAY)
def test_the_python_of_a_page_runs_on_ray(page, tmp_path):
    """Each has a process of its own, as Ray remembers the token of a home folder that is gone."""
    pytest.importorskip("ray")
    (tmp_path / "page.py").write_text(SCRIPTS[page], encoding="utf-8")
    with private_ray():
        subprocess.run([sys.executable, "page.py"], cwd=tmp_path, check=True, timeout=300)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")])
def test_the_commands_of_a_page_name_what_exists(page):
    """They install packages or run for minutes, so they are checked here and not run."""
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["make"]:
            assert {word for word in words[1:] if "=" not in word} <= set(targets), line
        for word in words:
            if extras := re.fullmatch(r"\.\[(.*)\]", word):
                assert set(extras[1].split(",")) <= EXTRAS.keys(), line
            elif word.startswith("benchmarks."):
                path = ROOT / word.replace(".", "/")
                assert path.with_suffix(".py").exists() or (path / "__main__.py").exists(), line
            elif word.startswith(("examples/", ".ci/", "tests/", "docs/")):
                assert (ROOT / word).exists(), line


@pytest.mark.parametrize("page", PAGES)
def test_the_links_of_a_page_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", PAGES[page], flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
