"""The local searches that algorithms run beside their populations."""
