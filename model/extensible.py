"""Named tuples that can gain fields without breaking a program that unpacks them."""

from typing import Any, ClassVar, Self


class Extensible:
    """As in `os.stat_result`, the later fields are attributes and not items of the tuple.

    A subclass names them in `_later`, and gives each a default as a class attribute.
    """

    _fields: ClassVar[tuple[str, ...]]
    _later: ClassVar[tuple[str, ...]]

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*self._fields, *self._later)}

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | changes)

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._asdict().items())
        return f"{type(self).__name__}({fields})"
