"""Big-endian bit fields."""


class Bits:
    """Reads fields in order. Reading past the end raises `ValueError`."""

    def __init__(self, data: bytes) -> None:
        self._value, self._left = int.from_bytes(data), 8 * len(data)

    def skip(self, width: int) -> None:
        """Pass over some bits."""
        self._left -= width

    def unsigned(self, width: int) -> int:
        """The next field."""
        self._left -= width
        return self._value >> self._left & (1 << width) - 1

    def signed(self, width: int) -> int:
        """The next field, in two's complement."""
        value = self.unsigned(width)
        return value - (value >> width - 1 << width)
