"""Finding a name, however its case and spacing were typed."""

from collections.abc import Iterable

from skal._tables.decoding import fold


class Names:
    """A set of names to look text up in."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = set(names)
        self._alike: dict[str, list[str]] = {}
        for name in self._exact:
            self._alike.setdefault(fold(name), []).append(name)

    def match(self, cell: object) -> str | None:
        """Find the name that `cell` is, or the only one that it is but for case and spacing."""
        if (text := str(cell)) in self._exact:
            return text
        alike = self._alike.get(fold(text), [])
        return alike[0] if len(alike) == 1 else None
