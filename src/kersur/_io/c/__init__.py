"""A model as C source.

``export`` is the public function, and ``interfaces`` what callers compile against. ``nodes`` turns
a tree into tables and fills in the ``templates``, which call the core's own ``headers``.
"""
