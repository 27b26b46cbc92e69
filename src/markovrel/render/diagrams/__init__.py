"""State diagrams.

A model passes through ``selection`` (which states), ``content`` (their captions), ``layout``
(``columns``, ``rows``, ``routing`` and ``labelling``) and ``scene`` (shapes and text) to a format.
"""
