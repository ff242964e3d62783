"""The version of the package, and of the files that it saves."""

__version__ = "0.2.0"

FORMAT = 1
