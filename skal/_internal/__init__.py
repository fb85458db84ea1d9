"""All that the ways in and out may use besides the public API, `_tables` and `_utils`.

Each module lists its names in ``__all__``. None of them imports scikit-learn.
"""
