"""State diagrams.

A model passes through ``selection`` (which states), ``content`` (their captions), ``layout`` and
``scene`` (shapes and text) to a format. The layout places the states (``layered``), routes the
arrows (``routing`` and ``bundling``), and places their labels (``labelling``).
"""
