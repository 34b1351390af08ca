"""From the text of an expression to a tree. Python's parser builds it, and nothing executes it."""

import ast
import itertools
import re
import unicodedata

MAX_LENGTH, MAX_DEPTH = 10_000, 150  # characters, and operations within operations

_SPELLINGS = {"^": "**", "\u2264": "<=", "\u2265": ">=", "\u2260": "!=", "\u2212": "-"}
_SPELLINGS |= {"\u00d7": "*", "\u00b7": "*"}
_WORDS = {word: word for word in ("and", "or", "if", "else", "True", "False")}
_WORDS |= {"true": "True", "false": "False"}
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>[^\W\d]\w*|`[^`]+`)
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<sign>\*\*|//|[<>=!]=|[-+*/%<>()\[\],:])
    |(?P<other>\S)""",
    re.VERBOSE,
)
_HINTS = {
    "=": "; compare with ==",
    "{": "; write a name without braces",
    "&": "; write and",
    "|": "; write or",
}


def parse(text: str) -> ast.expr:
    """Return the tree of an expression, or raise a ValueError that says what is wrong with it.

    A name may be one of Python's keywords, such as ``yield``, or any text between backticks.
    """
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it has {len(text):,} characters, and the limit is {MAX_LENGTH:,}")
    names: list[str] = []
    words = []
    for token in _TOKEN.finditer(unicodedata.normalize("NFC", text)):
        word = token[0]
        if token["other"] and word not in _SPELLINGS:
            raise ValueError(f"{word!r} has no meaning in an expression{_HINTS.get(word, '')}")
        if token["name"] and word not in _WORDS:
            names.append(word.strip("`"))
            word = f"_{len(names) - 1}"
        elif token["text"]:
            word = repr(word[1:-1])
        elif token["number"] and not (word.isdigit() and len(word) < 16):
            word += "e0" * word.isdigit()
        words.append(_SPELLINGS.get(word) or _WORDS.get(word, word))
    too_deep = f"it is nested or chained more than {MAX_DEPTH} deep"
    try:
        tree = ast.parse(" ".join(words), mode="eval").body
    except (MemoryError, RecursionError):
        raise ValueError(too_deep) from None
    except SyntaxError as error:
        malformed = "an operator, a value or a bracket is missing or out of place"
        raise ValueError(too_deep if "too many nested" in error.msg else malformed) from None
    if max(_depth(tree), _bracket_depth(words)) > MAX_DEPTH:
        raise ValueError(too_deep)
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names[int(node.id[1:])]
    return tree


def names_in(tree: ast.AST) -> list[str]:
    """Return the names whose values an expression needs, which those of functions are not."""
    called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    names = [n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in called]
    return list(dict.fromkeys(names))


def _depth(tree: ast.AST) -> int:
    depth, level = 0, [tree]
    while level := [child for node in level for child in ast.iter_child_nodes(node)]:
        depth += 1
    return depth


def _bracket_depth(words: list[str]) -> int:
    return max(itertools.accumulate((word == "(") - (word == ")") for word in words))
