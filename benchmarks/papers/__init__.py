"""The papers' experiments: ``python -m benchmarks.papers <paper> [--runs N] [--jobs 2]``.

Each paper is a module here with

- ``RUNS``: the runs per function behind its page in the docs;
- ``jobs(runs)``: a dict of JSON values per run, each with a ``seed``;
- ``run(**job)``: does one run and returns a dict of what it measured;
- ``report(records)``: the page's Markdown tables, from those runs that are done.
"""

# The optimizer's name in the registry, and the module of its paper.
PAPERS = {
    "deots": "deots",
    "sade-mmts": "sade_mmts",
    "elitist": "elitist",
    "asr": "asr",
    "andi": "andi",
}
