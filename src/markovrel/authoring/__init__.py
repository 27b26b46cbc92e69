"""Help for the authors of plug-ins: a package to start from, and a check of it."""
