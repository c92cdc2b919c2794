"""Named implementations of one idea: products, models, samplers, valuers, wrong-way models."""

import importlib
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, TypeVar

Entry = TypeVar("Entry")
Registered = TypeVar("Registered")


class Registry(Mapping[str, Entry]):
    """Filled by the `@REGISTRY.register("name")` lines in the modules of one package.

    The modules are imported on first use, so adding an entry means adding a file and nothing else.
    """

    def __init__(self, package: str) -> None:
        self._package = package
        self._registered: dict[str, Any] = {}

    def register(self, name: str) -> Callable[[Registered], Registered]:
        def add(entry: Registered) -> Registered:
            if name in self._registered:
                raise ValueError(f'"{name}" is registered twice in {self._package}')
            self._registered[name] = entry
            return entry

        return add

    @cached_property
    def _entries(self) -> dict[str, Entry]:
        for module in pkgutil.iter_modules(importlib.import_module(self._package).__path__):
            importlib.import_module(f"{self._package}.{module.name}")
        return self._registered

    def __getitem__(self, name: str) -> Entry:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._entries))

    def __len__(self) -> int:
        return len(self._entries)
