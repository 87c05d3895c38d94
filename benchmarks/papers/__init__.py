"""Our figures beside each paper's."""

import importlib
import pkgutil


def main() -> None:
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}").main()
