"""Parses the arguments, calls a subcommand, and turns how it ended into an exit code."""

import argparse
import contextlib
import gc
import importlib
import keyword
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from skde._estimator import do_without_scikit_learn
from skde._version import __version__

FAILED, MISUSED, NOTHING_LEFT = 1, 2, 3

# Each is a function of that name in a module, which loads only when it is called for.
_COMMANDS = {
    "init": ("starter", "write a commented study that runs as it is"),
    "check": ("running", "run one trial, and show what was read from it"),
    "run": ("running", "run or resume a study"),
    "ask": ("by_hand", "print the next trial, for a scheduler or a laboratory"),
    "tell": ("by_hand", "report the result of a trial"),
    "retry": ("by_hand", "let failed trials be tried again"),
    "import": ("by_hand", "take in the results of a CSV file or of a journal"),
    "status": ("viewing", "say how a run is going"),
    "best": ("viewing", "print the best parameters and their value"),
    "export": ("viewing", "write the trials as CSV"),
    "report": ("viewing", "write an interactive HTML page"),
}


def _parser() -> argparse.ArgumentParser:
    description = "Optimize a program that has input files, by differential evolution."
    parser = argparse.ArgumentParser(prog="skde", description=description)
    parser.add_argument("--version", action="version", version=f"skde {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    sub = {
        name: commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        for name, (_, text) in _COMMANDS.items()
    }
    sub["init"].add_argument("study", nargs="?", default="study.toml", help="by default study.toml")
    for name in ("check", "run", "ask", "tell", "retry", "import"):
        sub[name].add_argument("study", metavar="STUDY", help="a TOML file")
    for name in ("status", "best", "export", "report"):
        sub[name].add_argument("study", metavar="STUDY", help="a TOML file, or any journal")
    sub["import"].add_argument("file", metavar="FILE", help="a sheet, an export or a journal")
    for name in ("run", "ask", "tell", "retry", "import"):
        text = "go on though the study has changed, and judge its results again"
        sub[name].add_argument("--allow-changes", action="store_true", help=text)
    sub["retry"].add_argument("ids", metavar="ID", type=int, nargs="*", help="by default, all")
    text = "replace the result that was told, or withdraw it with the value 'none'"
    sub["tell"].add_argument("--correct", action="store_true", help=text)
    text = "what a parameter really was"
    sub["tell"].add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=text)
    sub["ask"].add_argument("-n", type=int, default=1, help="how many trials, one on each line")
    text = "hold a parameter at a value"
    sub["ask"].add_argument("--fix", action="append", default=[], metavar="NAME=VALUE", help=text)
    text = "write them as a CSV sheet, to be filled in and imported"
    sub["ask"].add_argument("-o", "--output", metavar="FILE", help=text)
    sub["tell"].add_argument("id", metavar="ID", type=int, help="as ask printed it")
    # A remainder, or -1e-3 would be taken for an option.
    sub["tell"].add_argument(
        "values",
        metavar="VALUE",
        nargs=argparse.REMAINDER,
        help="a number for each goal, NAME=NUMBER for other outputs; or 'failed' and a reason",
    )
    sub["export"].add_argument("-o", "--output", metavar="FILE", help="by default, printed")
    sub["report"].add_argument("-o", "--output", metavar="FILE", help="by default STUDY.html")
    sub["report"].add_argument("--watch", action="store_true", help="keep it current until Ctrl-C")
    return parser


def _options_first(arguments: Sequence[str]) -> list[str]:
    """Move the options of ``tell`` before its values, which take in all the words that follow."""
    if not arguments or arguments[0] != "tell":
        return list(arguments)
    options, others, words = ["tell"], [], iter(arguments[1:])
    for word in words:
        if word.partition("=")[0] in ("--correct", "--allow-changes", "--set"):
            options += [word, next(words, "")] if word == "--set" else [word]
        elif word != "--":
            others.append(word)
    return options + others


def say(message: str) -> None:
    """Print a message for people. What a program printed cannot steer their terminal."""
    print(printable(message), file=sys.stderr)


def printable(text: str) -> str:
    """Return `text` without control characters, but for line ends."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    arguments = sys.argv[1:] if arguments is None else arguments
    options = vars(_parser().parse_args(_options_first(arguments) or ["--help"]))
    name = options.pop("command")
    with _stopping_like_ctrl_c() as received, warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"skde: warning: {message}")
        try:
            module = importlib.import_module(f"skde.cli.{_COMMANDS[name][0]}")
            return getattr(module, name + "_" * keyword.iskeyword(name))(**options) or 0
        except KeyboardInterrupt:
            say("Stopped." + " Run it again to resume." * (name == "run"))
            return 128 + (received or [signal.SIGINT])[0]
        except BrokenPipeError:  # as under `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILED
        except (ImportError, OSError, RuntimeError, TypeError, ValueError) as error:
            if sys.flags.dev_mode:
                raise
            say(f"skde: {error}")
            return FAILED if isinstance(error, OSError | RuntimeError) else MISUSED


def console() -> NoReturn:
    """Run the command as a process of its own."""
    do_without_scikit_learn()
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # Imports make many objects and no garbage. Looking for some takes a fifth of a short command.
    gc.set_threshold(200_000)
    code = main()
    gc.freeze()
    sys.exit(code)


@contextlib.contextmanager
def _stopping_like_ctrl_c() -> Iterator[list[int]]:
    """Treat SIGTERM and SIGHUP as Ctrl-C, which a run holds back while it writes a result."""
    received: list[int] = []

    def handle(number: int, _: Any) -> None:
        if not received:  # a scheduler and its shell may each pass the signal on
            received.append(number)
            signal.raise_signal(signal.SIGINT)

    handlers: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: handle}
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        handlers[signal.SIGHUP] = handle
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                stack.callback(signal.signal, number, signal.signal(number, handler))
        yield received
