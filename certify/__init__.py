"""The trusted part of exactfp: it checks certificates, with no solver and no search.

The supported entry point is `python -m certify CERT...`. Every module here is internal.
"""

__all__: list[str] = []
