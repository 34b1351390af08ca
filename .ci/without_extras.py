"""Check, where skde is installed with no extras, that the core works and each extra is named."""

import importlib
from collections.abc import Callable
from importlib.resources import files

import skde


def sphere(x: list[float]) -> float:
    return sum(value**2 for value in x)


def expect_install_command(package: str, use: Callable[[], object]) -> None:
    message = "no ImportError"
    try:
        use()
    except ImportError as error:
        message = str(error)
    assert package in message.partition("pip install")[2], f"{package}: {message}"


def main() -> None:
    box = [(-5, 5)] * 2
    for name in skde.OPTIMIZERS:
        assert skde.minimize(sphere, box, max_evals=30, optimizer=name).n_evals_ == 30
    fitted = skde.minimize(sphere, box, max_evals=20, n_jobs=2, journal="run.jsonl")
    assert len(skde.read_journal("run.jsonl")["id"]) == 20
    assert skde.differential_evolution(sphere, box, rng=0).fun < 1e-6
    assert files("skde").joinpath("py.typed").is_file()

    expect_install_command("ray", lambda: skde.minimize(sphere, box, backend="ray"))
    expect_install_command("ray[tune]", lambda: importlib.import_module("skde_ray").DESearcher)
    expect_install_command("optuna", lambda: importlib.import_module("skde_optuna").DESampler)
    expect_install_command("matplotlib", lambda: skde.plot.convergence(fitted))
    print("The core works without extras, and each missing extra gives its install command.")


if __name__ == "__main__":
    main()
