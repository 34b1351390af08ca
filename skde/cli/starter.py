"""``skde init``."""

import json
import shlex
import shutil
import sys
from importlib import resources
from pathlib import Path

from skde.cli.entry import say


def init(study: str) -> None:
    """Write a study, with a template and a small program that stand in for the user's own."""
    path = Path(study).expanduser()
    if path.is_dir() or study.endswith(("/", "\\")):
        path /= "study.toml"
    path = path if path.suffix == ".toml" else Path(f"{path}.toml")
    names = {"template": f"{path.stem}-input.txt", "program": f"{path.stem}-simulator.py"}
    files = {
        "study.toml": path,
        "input.txt": path.with_name(names["template"]),
        "simulator.txt": path.with_name(names["program"]),
    }
    for file in files.values():
        if file.exists():
            raise FileExistsError(f"{file} exists already. Give another name: skde init NAME")
    names["python"] = "python3" if sys.platform != "win32" and shutil.which("python3") else ""
    names["python"] = names["python"] or sys.executable
    path.parent.mkdir(parents=True, exist_ok=True)
    for source, file in files.items():
        text = (resources.files("skde.cli") / "starter_files" / source).read_text("utf-8")
        for key, value in names.items():
            text = text.replace(f'"${key}"', json.dumps(value, ensure_ascii=False))
        file.write_text(text, "utf-8")
    say(f"Wrote {', '.join(map(str, files.values()))}. Next:")
    for command in ("check", "run", "report"):
        say(f"  skde {command} {shlex.quote(str(path))}")
