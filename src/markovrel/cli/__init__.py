"""The command line."""

from markovrel.cli.app import main

__all__ = ["main"]
