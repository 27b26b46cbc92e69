"""State diagrams and reliability block diagrams.

A state diagram passes through ``selection`` (which states), ``content`` (their captions, in a
``notation``), ``layout`` and ``scene`` to a format. The layout tries a few of the ways in
``placement`` (``layered``, ``annealing``), routes the arrows (``routing``, ``bundling``) and places
their labels (``labelling``). A block diagram passes through ``blocks`` and ``block_layout`` to the
same scene.
"""
