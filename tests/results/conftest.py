from tests.optimizers.conftest import algorithm, brief  # noqa: F401
