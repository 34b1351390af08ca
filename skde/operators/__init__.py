"""The operators that algorithms are composed of. They work on arrays and do no I/O."""
