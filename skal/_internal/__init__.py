"""The internal API for the front ends: the command line, web page, sheets, plots and adapters.

They may import only this, the public API, `_tables` and `_utils`.

Each module lists its names in ``__all__``. None of them imports scikit-learn.
"""
