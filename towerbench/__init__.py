"""Size, prove and watch the power supply of remote telecom sites.

The names in `__all__`, and those of `towerbench.testing`, are the whole public interface.
"""

import importlib
from typing import TYPE_CHECKING

from towerbench.base.errors import BenchError, InfeasibleError, InputError, TowerbenchError
from towerbench.base.version import __version__ as __version__

if TYPE_CHECKING:
    from towerbench.api.ageing import Ageing, age
    from towerbench.api.replaying import Run, load_run, replay
    from towerbench.api.sizing import Sizing, check, load_design, size

__all__ = [
    "Ageing",
    "BenchError",
    "InfeasibleError",
    "InputError",
    "Run",
    "Sizing",
    "TowerbenchError",
    "age",
    "check",
    "load_design",
    "load_run",
    "replay",
    "size",
]

# Loaded on first use: the command line and the monitor must start without pandas.
_NAMES_BY_MODULE = {
    "ageing": ("Ageing", "age"),
    "replaying": ("Run", "load_run", "replay"),
    "sizing": ("Sizing", "check", "load_design", "size"),
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:

    def __getattr__(name):
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(importlib.import_module(f"towerbench.api.{module}"), name)
        raise AttributeError(f"module 'towerbench' has no attribute {name!r}")
