"""The papers' experiments: ``python -m benchmarks.papers <paper> [--runs N] [--jobs 2]``.

Each paper is a module here with

- ``jobs(runs)``: a dict of JSON values per run, each with a ``seed``; with None for `runs`, as many
  as the docs state for each method;
- ``run(**job)``: does one run and returns a dict of what it measured;
- ``report(records)``: Markdown tables, from those runs that are done.
"""

# The optimizer's name in the registry, and the module of its paper.
PAPERS = {
    "deots": "deots",
    "sade-mmts": "sade_mmts",
    "elitist": "elitist",
    "asr": "asr",
    "andi": "andi",
}
