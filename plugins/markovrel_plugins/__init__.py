"""The bundled plug-ins: one module for each paper."""
