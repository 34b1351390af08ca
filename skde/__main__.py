"""``python -m skde`` is the ``skde`` command."""

from skde.cli import console

if __name__ == "__main__":
    console()
