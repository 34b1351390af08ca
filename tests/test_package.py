import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import skde

ROOT = Path(__file__).parent.parent


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_imports_point_down_the_layers():
    code = "from importlinter.cli import lint_imports; exit(lint_imports(no_cache=True))"
    assert "3 kept, 0 broken" in python("-c", code)


def test_importing_skde_loads_nothing_heavy():
    loaded = python("-c", "import skde, sys; skde.minimize; print(*sys.modules)").split()
    assert "skde.core" in loaded
    assert not {"numba", "ray", "optuna", "matplotlib", "sklearn.model_selection"} & set(loaded)


def test_every_public_name_is_documented_and_every_optimizer_public():
    for name in set(skde.__all__) - {"__version__", "OPTIMIZERS"}:
        assert getattr(skde, name).__doc__
    assert {algorithm.__name__ for algorithm in skde.OPTIMIZERS.values()} <= set(skde.__all__)


def test_a_class_name_means_one_thing():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("skde/**/*.py"))
    counts = Counter(re.findall(r"^class ([A-Z]\w*)", source, re.MULTILINE))
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_demo_reports_each_method_on_each_split():
    lines = python(ROOT / "examples" / "demo.py", "0.2", "2", "150").splitlines()
    assert lines[2].split() == ["untuned", "RandomizedSearchCV", "DESearchCV"]
    losses = [float(cell) for line in lines[3:5] for cell in line.split()[2:]]
    assert len(losses) == 6
    assert all(0.1 < loss < 1 for loss in losses)
    assert any(line.split()[:1] == ["ensemble"] for line in lines)
