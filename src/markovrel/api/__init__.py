"""The public classes and functions. They check, document and delegate."""
