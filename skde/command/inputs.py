"""The files that each attempt starts with. They travel with the command when it is pickled."""

import contextlib
import hashlib
import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from skde._checks import refusal
from skde.command.errors import SettingError, suggest
from skde.command.links import digest_of_large
from skde.command.outputs import STDERR, STDOUT
from skde.command.paths import locate
from skde.command.templates import Template, Values
from skde.command.text import decode, encode

_CACHES = ("__pycache__", ".git")  # they change by themselves, and no program needs them
# Nanoseconds. A disk's clock can be 2 s coarse, and a program's write must still change the time.
_BACKDATED = 4 * 10**9


class Inputs:
    """Templates, plain files and links, by their path in an attempt's folder.

    A path below `base` keeps its relative place, and any other goes to the top of the folder.
    `runs`, which holds the attempts, is never copied. Nor are the study, journal and report.

    Attributes
    ----------
    templates : dict of str to Template
    files, links : dict of str to Path
    """

    def __init__(self, templates: Any, files: Any, links: Any, base: Path, runs: Path) -> None:
        self._base, self._runs = base, runs
        self._of_the_study = tuple(runs.stem + end for end in (".toml", ".jsonl", ".html"))
        self.links: dict[str, Path] = {}
        for entry, path, top in self._entries("links", links):
            if runs.is_relative_to(path):
                message = f"In links, {path} holds the attempts' own folders. Name what is in it."
                raise SettingError(message, "links", entry)
            self._check_free(name := path.relative_to(top).as_posix(), path, "links", entry)
            self.links[name] = path
        self._sources: dict[str, Path] = {}
        self._folders: list[str] = []
        self.templates: dict[str, Template] = {}
        self._encodings: dict[str, str] = {}
        for name, path in self._listed("templates", templates):
            text, self._encodings[name] = decode(path.read_bytes())
            self.templates[name] = Template(text, name)
        self.files = {n: p for n, p in self._listed("files", files) if n not in self.templates}
        self._modes = {n: stat.S_IMODE(path.stat().st_mode) for n, path in self._sources.items()}
        self._carried: dict[str, np.ndarray] | None = None

    def __getstate__(self) -> dict[str, Any]:
        # As arrays, large files are held once per machine, however many workers it has.
        carried = self._carried or {n: np.fromfile(p, np.uint8) for n, p in self.files.items()}
        return {**vars(self), "_carried": carried}

    def program(self, written: str, folder: Path) -> str:
        """Return what to start: a name on the PATH, the copy in `folder`, or the file itself."""
        if not is_path(written):
            return written
        path = locate(written, self._base)
        copies = (folder / name for name, source in self._sources.items() if source == path)
        return str(next(copies, path))

    def link_over(self, name: str) -> str | None:
        """Return the link that a path in an attempt's folder is or lies in, if any."""
        return next((link for link in self.links if PurePosixPath(name).is_relative_to(link)), None)

    def _check_free(self, name: str, path: Path, key: str, entry: str) -> None:
        above = (link for link in self.links if PurePosixPath(link).is_relative_to(name))
        if link := self.link_over(name) or next(above, None):
            message = f"In {key}, {path} overlaps the link {link}, which all trials share."
            raise SettingError(message, key, entry)
        if name in (STDOUT, STDERR):
            raise SettingError(f"In {key}, {path} would take the place of {name}.", key, entry)

    def _listed(self, key: str, entries: Any) -> Iterator[tuple[str, Path]]:
        """Yield the name and the source of each file in `entries`, or in a folder among them."""
        for entry, path, top in self._entries(key, entries):
            for file in self._below(path, top):
                self._check_free(name := file.relative_to(top).as_posix(), file, key, entry)
                if self._sources.setdefault(name, file) != file:
                    message = f"In {key}, {file} would take the place of another {name}."
                    raise SettingError(message, key, entry)
                yield name, file

    def _entries(self, key: str, entries: Any) -> Iterator[tuple[str, Path, Path]]:
        """Yield each entry, its path, and the folder that its name is relative to."""
        entries = [entries] if isinstance(entries, str | os.PathLike) else entries
        if not isinstance(entries, list | tuple) or not all(
            isinstance(entry, str | os.PathLike) and entry != "" for entry in entries
        ):
            raise SettingError(refusal(key, entries, "a list of paths"), key)
        for entry in map(os.fspath, entries):
            path = locate(entry, self._base)
            if not path.exists():
                near = sorted(os.listdir(path.parent)) if path.parent.is_dir() else []
                hint = suggest(path.name, near) if near else ""
                raise SettingError(f"In {key}, {path} does not exist. {hint}".strip(), key, entry)
            yield entry, path, self._base if path.is_relative_to(self._base) else path.parent

    def _below(self, path: Path, top: Path, to_copy: bool = True) -> Iterator[Path]:
        if path.is_file():
            yield path
        elif path.is_dir() and path != self._runs and path.name not in _CACHES:
            name = path.relative_to(top).as_posix()
            self._folders += [name] * (to_copy and not self.link_over(name))
            for entry in sorted(path.iterdir()):
                is_own = path == self._runs.parent and entry.name.startswith(self._of_the_study)
                if not is_own and entry not in self.links.values():
                    yield from self._below(entry, top, to_copy)

    def fill(self, values: Values) -> dict[str, bytes]:
        """Return the content of each template, in its own encoding."""
        filled = {}
        for name, template in self.templates.items():
            try:
                filled[name] = encode(template.fill(values), self._encodings[name])
            except UnicodeEncodeError as error:
                lacking = error.object[error.start : error.end]
                message = f"{name} is not in UTF-8, and its encoding cannot hold {lacking!r}."
                raise SettingError(message, "templates", name) from None
        return filled

    def write(self, folder: Path, filled: dict[str, bytes]) -> dict[str, int]:
        """Put the filled templates and the plain files into `folder`, and return their times."""
        times = {}
        for name in self._folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for name in [*filled, *self.files]:
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            if name in filled:
                path.write_bytes(filled[name])
            elif self._carried is None:
                shutil.copyfile(self.files[name], path)
            else:
                self._carried[name].tofile(path)
            path.chmod(self._modes[name] | stat.S_IWUSR)
            os.utime(path, ns=(path.stat().st_mtime_ns - _BACKDATED,) * 2)
            times[name] = path.stat().st_mtime_ns
        return times

    def old_content(
        self, folder: Path, filled: dict[str, bytes], times: dict[str, int]
    ) -> tuple[list[str], dict[str, int]]:
        """Return the files that are untouched since `write`, and the old sizes of appended ones."""
        untouched, appended = [], {}
        for name, written in times.items():
            with contextlib.suppress(OSError):  # the program may have removed it
                if (folder / name).stat().st_mtime_ns == written:
                    untouched.append(name)
                    continue
                old = filled[name] if name in filled else self._content(name)
                with open(folder / name, "rb") as file:
                    if file.read(len(old)) == old and _continues(old, file.read(1)):
                        appended[name] = len(old)
        return untouched, appended

    def _content(self, name: str) -> bytes:
        return self._carried[name].tobytes() if self._carried else self.files[name].read_bytes()

    def digests(self) -> dict[str, str]:
        """Return a digest of each file. A template's ignores its encoding and line ends."""
        digests = {}
        for name, template in self.templates.items():
            text = template.text.removeprefix("\ufeff").replace("\r\n", "\n")
            digests[name] = hashlib.sha256(encode(text, "utf-8")).hexdigest()[:16]
        for name, path in self.files.items():
            with open(path, "rb") as file:
                digests[name] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
        for name, source in self.links.items():
            for path in self._below(source, source, to_copy=False):
                digests[(name / path.relative_to(source)).as_posix()] = digest_of_large(path)
        return digests


def _continues(old: bytes, next_byte: bytes) -> bool:
    """Whether more text follows `old`, other than more digits of a number that ends it."""
    return bool(next_byte) and not (old[-1:].isdigit() and next_byte in b"0123456789.eEdD")


def is_path(program: str) -> bool:
    """Whether a program is given by its path, and not by a name to look for on the PATH."""
    return "/" in program or "\\" in program
