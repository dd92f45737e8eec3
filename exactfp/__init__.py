"""Proven lower and upper bounds on floating-point roundoff error.

The names in `__all__` are the supported interface. Everything else is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from exactfp.errors import InputError

if TYPE_CHECKING:
    from exactfp.maximum import geneig, mvbeta, robsdp

__version__ = "0.1.0"
__all__ = ["InputError", "__version__", "geneig", "mvbeta", "robsdp"]

# Loaded on first use, so that importing the package stays quick.
_MODULES = {"geneig": "maximum", "mvbeta": "maximum", "robsdp": "maximum"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'exactfp' has no attribute '{name}'")
    return getattr(importlib.import_module(f"exactfp.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
