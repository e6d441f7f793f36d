"""The release, as the package metadata and the written files name it."""

__version__ = "0.1.0"
