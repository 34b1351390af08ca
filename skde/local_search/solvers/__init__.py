"""The local methods, one file each."""
