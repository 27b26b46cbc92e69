"""Models to and from dicts, graphs and files."""
