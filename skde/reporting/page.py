"""One HTML file that holds a run's answers, its data, and the code that draws them."""

import html
import json
import os
import re
import secrets
import time
from importlib import resources
from pathlib import Path
from typing import Any

from skde._version import __version__
from skde.reporting.overwriting import check_target
from skde.reporting.page_data import page_data
from skde.reporting.sources import read_run
from skde.reporting.summary import Summary
from skde.reporting.view import RunView

_QUESTIONS = {
    "changes": "What has changed?",
    "model": "How good is the final model?",
    "best": "What is the best so far?",
    "trade-off": "What is the trade-off?",
    "errors": "How well do the data fix it?",
    "rivals": "Does another minimum fit as well?",
    "fit": "How close is the fit?",
    "progress": "Is it still improving?",
    "importance": "Which parameters matter?",
    "bounds": "Is the best against a bound?",
    "failures": "Why did trials fail?",
    "workers": "Were the workers busy?",
}


def report(run: Any, path: str | os.PathLike) -> Path:
    """Write an interactive page about a run: one HTML file that needs no server and no network.

    It needs the package plotly.

    Parameters
    ----------
    run : Optimizer, DESearchCV or path
        A fitted optimizer, a fitted search, or a journal, whose run may still be going on.
    path : str or path
        Where to write the page. Of existing files, only a page or an empty one is replaced.

    Returns
    -------
    pathlib.Path
        The absolute path of the page.

    Examples
    --------
    >>> import skde, tempfile
    >>> run = skde.minimize(sum, [(0, 1)] * 2, max_evals=10)
    >>> skde.report(run, tempfile.mkdtemp() + "/run.html").name
    'run.html'
    """
    journal = run if isinstance(run, str | os.PathLike) else getattr(run, "journal", None)
    target = check_target(path, journal)
    write_page(read_run(run), target)
    return target


def write_page(run: RunView, path: Path, reload_seconds: float | None = None) -> None:
    """Replace the page in one step. With `reload_seconds`, a browser loads it again that often."""
    try:
        from plotly.offline import get_plotlyjs
    except ImportError as error:
        raise ImportError("A report needs the package plotly: pip install plotly") from error
    answers = Summary(run)
    lines = answers.all()
    data = page_data(answers) | {"reload": reload_seconds}
    assets = resources.files("skde.reporting") / "assets"
    scripts = [(assets / f"{name}.js").read_text("utf-8") for name in ("data", "table", "charts")]
    parts = {
        "title": html.escape(run.name),
        "trials": html.escape(" ".join(lines.pop("trials"))),
        "written": f"Written by skde {__version__} on {time.strftime('%Y-%m-%d at %H:%M:%S %Z')}.",
        "sections": "".join(_section(topic, own, run) for topic, own in lines.items()),
        "style": (assets / "page.css").read_text("utf-8"),
        # Only "<" could end the element that holds the data.
        "data": json.dumps(data, allow_nan=False).replace("<", "\\u003c"),
        "plotly": get_plotlyjs(),
        "script": "\n".join(scripts),
    }
    frame = (assets / "page.html").read_text("utf-8")
    text = re.sub(r"\$(\w+)", lambda match: parts[match[1]], frame)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        draft.write_text(text, "utf-8", errors="replace")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _row(cells: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _section(topic: str, lines: list[str], run: RunView) -> str:
    paragraphs = "".join(f"<p>{html.escape(line)}</p>" for line in lines)
    if topic == "model" and run.verdict:
        heads, *rows = run.verdict.table()
        body = _row(heads, "th") + "".join(_row(row, "td") for row in rows)
        paragraphs += f'<div class="scroll"><table>{body}</table></div>'
    return f'<section id="{topic}"><h2>{_QUESTIONS[topic]}</h2>{paragraphs}</section>\n'
