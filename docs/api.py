"""Build the API reference from the docstrings: ``python docs/api.py FOLDER``."""

import importlib
import sys
from pathlib import Path

import pdoc

MODULES = ("skde", "skde.plot", "skde_ray", "skde_optuna")

if __name__ == "__main__":
    # pdoc reads a module's __dict__, which lacks the names that load on first use.
    for module in map(importlib.import_module, MODULES):
        vars(module).update({name: getattr(module, name) for name in module.__all__})
    pdoc.render.configure(docformat="numpy", show_source=False)
    pdoc.pdoc(*MODULES, output_directory=Path(sys.argv[1]))
