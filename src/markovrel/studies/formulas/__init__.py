"""The algebra behind ``closed_form``."""
