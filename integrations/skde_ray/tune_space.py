"""Tune's nested search space as a flat one, and configs as its points."""

import functools
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from ray.tune.search import sample
from ray.tune.search.variant_generator import generate_variants
from ray.tune.utils import flatten_dict

from skde._checks import refusal
from skde.hosted import positions
from skde.space import as_space
from skde.space.axes import is_number
from skde.space.text import stable_text
from skde_ray.domains import as_dimension, as_value

Config: TypeAlias = dict[str, Any]

# Before a searcher sees param_space, Tune swaps each object and function in it for (mark, hash).
_PLACEHOLDERS = ("__ref_ph", "__fn_ph")
_MISSING = object()


class TuneSpace:
    """Each domain is a dimension named by its path, such as ``optimizer/lr``.

    A choice is searched by the position of its option. Domains within option 2 of ``optimizer``
    have names such as ``optimizer#2/lr``, and are active only when that option is chosen.
    """

    def __init__(self, template: Config) -> None:
        if not isinstance(template, Mapping):
            raise TypeError(refusal("space", template, "a dict, as for Tune's param_space"))
        self.template = template
        self._dimensions: dict[str, Any] = {}
        self._has_functions = False
        self._read(template, "", None)
        self.space = as_space(self._dimensions)

    def __bool__(self) -> bool:
        return bool(self._dimensions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TuneSpace) and _same(self.template, other.template)

    def _read(self, node: Any, name: str, when: dict[str, Any] | None) -> None:
        if isinstance(node, Mapping) and node.keys() == {"grid_search"}:
            raise ValueError(f"{name!r} is a grid_search, which no searcher can run: use choice.")
        if isinstance(node, sample.Function):
            self._has_functions = True
        elif isinstance(node, sample.Categorical):
            self._dimensions[name] = positions(node.categories, when)
            for i, option in enumerate(node.categories):
                self._read(option, f"{name}#{i}", {name: [i]})
        elif isinstance(node, sample.Domain):
            self._dimensions[name] = as_dimension(name, node, when)
        for key, child in _children(node).items():
            self._read(child, _join(name, key), when)

    def config(self, params: Mapping[str, Any]) -> Config:
        """Return the whole config for a point, constants included."""
        config = _fill(self.template, "", params)
        return next(generate_variants(config))[1] if self._has_functions else config

    def searched(self, config: Config) -> Config:
        """Leave out the constants that Tune adds by itself: it shows whatever is suggested."""
        return _searched(self.template, config)

    def may_be(self, params: Mapping[str, Any], config: Config) -> bool:
        """Return whether `config` is that of a point, as far as hidden objects let one tell."""
        return _agrees(self.searched(_fill(self.template, "", params)), config)

    def params(self, config: Config, rng: np.random.Generator | None = None) -> dict[str, Any]:
        """Return the point that a config stands for.

        With `rng`, the config is one to try: missing values are drawn, and all others must be
        possible. Without, it has been run already: it must be whole, and its constants are ignored.
        """
        params = _Matcher(rng).match(self.template, "", config, chosen=False)
        self.space.encode(params)
        return params


def reported_config(result: Mapping[str, Any]) -> Config:
    """Return the config in a trial's result, which Tune has flattened to ``config/a/b``."""
    nested: Config = {}
    for path, value in result.items():
        *parents, last = str(path).split("/")
        if [*parents, last][0] == "config":
            functools.reduce(lambda node, key: node.setdefault(key, {}), parents, nested)[last] = (
                value
            )
    return nested.get("config", {})


class _Matcher:
    """Reads a config along the template."""

    def __init__(self, rng: np.random.Generator | None) -> None:
        self.rng = rng

    def match(self, node: Any, name: str, value: Any, chosen: bool) -> dict[str, Any]:
        """Return the parameters at and below `node`. If `chosen`, it is within an option."""
        if isinstance(node, sample.Function):
            return {}
        if isinstance(node, sample.Domain) and value is _MISSING:
            return self._draw(node, name)
        if isinstance(node, sample.Categorical):
            return self._option(node, name, value)
        if isinstance(node, sample.Domain):
            if chosen and not (is_number(value) and node.is_valid(value)):
                raise ValueError(refusal(repr(name), value, f"in {node.domain_str}"))
            return {name: value}
        strict = chosen or self.rng is not None
        if _children(node):
            return self._nested(node, name, value, chosen, strict)
        unchecked = value is _MISSING or not strict or (_is_placeholder(node) and not chosen)
        if not (unchecked or _same(node, value)):
            raise ValueError(refusal(repr(name), value, f"the constant {node!r}"))
        return {}

    def _nested(self, node: Any, name: str, value: Any, chosen: bool, strict: bool) -> Config:
        children, given = _children(node), _children(value)
        is_dict, label = isinstance(node, Mapping), repr(name) if name else "A config"
        fits = isinstance(value, Mapping) if is_dict else given.keys() == children.keys()
        if value is not _MISSING and not fits and (strict or _has_domain(node)):
            shape = "a dict" if is_dict else f"a sequence of {len(children)}"
            raise ValueError(refusal(label, value, shape))
        if strict and (unknown := [key for key in given if key not in children]):
            raise ValueError(f"{label} has no key {unknown[0]!r}. It has {list(children)}.")
        params: dict[str, Any] = {}
        for key, child in children.items():
            params |= self.match(child, _join(name, key), given.get(key, _MISSING), chosen)
        return params

    def _draw(self, domain: sample.Domain, name: str) -> dict[str, Any]:
        if self.rng is None:
            raise ValueError(f"The config lacks {name!r}.")
        if not isinstance(domain, sample.Categorical):
            return {name: domain.sample(random_state=self.rng)}
        i = int(self.rng.integers(len(domain.categories)))
        return {name: i, **self.match(domain.categories[i], f"{name}#{i}", _MISSING, True)}

    def _option(self, choice: sample.Categorical, name: str, value: Any) -> dict[str, Any]:
        options, text = choice.categories, stable_text(value)
        # Exact matches first: {"a": 1} is also part of {"a": 1, "b": 2}, and 1 equals 1.0.
        for i in sorted(range(len(options)), key=lambda i: stable_text(options[i]) != text):
            try:
                return {name: i, **self.match(options[i], f"{name}#{i}", value, True)}
            except ValueError:
                continue
        fault = refusal(repr(name), value, f"one of the choices {stable_text(options)}")
        if _PLACEHOLDERS[0] in fault:
            fault += " Tune hides objects in param_space: pass the space to DESearcher instead."
        raise ValueError(fault)


def _fill(node: Any, name: str, params: Mapping[str, Any]) -> Any:
    if isinstance(node, sample.Categorical):
        return _fill(node.categories[params[name]], f"{name}#{params[name]}", params)
    if isinstance(node, sample.Domain):
        return node if node.is_function() else as_value(node, params[name])
    if not _has_domain(node):
        return node
    filled = {key: _fill(child, _join(name, key), params) for key, child in _children(node).items()}
    if isinstance(node, Mapping):
        return filled
    return list(filled.values()) if isinstance(node, list) else tuple(filled.values())


def _searched(node: Any, value: Any) -> Any:
    if not isinstance(node, Mapping):
        return value
    return {key: _searched(child, value[key]) for key, child in node.items() if _has_domain(child)}


def _agrees(node: Any, value: Any) -> bool:
    if _is_placeholder(node) or isinstance(node, sample.Function):
        return True
    if isinstance(node, dict):  # a key with a slash in it comes back as several
        node = reported_config(flatten_dict({"config": node}))
    if children := _children(node):
        given = _children(value)
        return all(key in given and _agrees(child, given[key]) for key, child in children.items())
    return _same(node, value)


def _children(node: Any) -> Mapping[Any, Any]:
    if isinstance(node, list | tuple) and not _is_placeholder(node):
        return dict(enumerate(node))
    return node if isinstance(node, dict) else {}


def _has_domain(node: Any) -> bool:
    return isinstance(node, sample.Domain) or any(map(_has_domain, _children(node).values()))


def _is_placeholder(node: Any) -> bool:
    marked = type(node) is tuple and len(node) == 2 and isinstance(node[0], str)
    return marked and node[0] in _PLACEHOLDERS


def _join(name: str, key: Any) -> str:
    part = str(key).replace("/", r"\/").replace("#", r"\#")
    return f"{name}/{part}" if name else part


def _same(a: Any, b: Any) -> bool:
    return a == b if is_number(a) and is_number(b) else stable_text(a) == stable_text(b)
