"""The check of the `version` that each of tsarm's own files carries."""

from tsarm.model.errors import InputError


def require_version(version: object, newest: int) -> None:
    """Refuse any but 1 to `newest`."""
    if isinstance(version, int) and version > newest:
        raise InputError(f"format version {version} needs a newer tsarm")
    if isinstance(version, bool) or version not in range(1, newest + 1):
        known = f"a whole number from 1 to {newest}" if newest > 1 else "the number 1"
        quotes = ", with no quotes" * isinstance(version, str)
        raise InputError(f"version must be {known}{quotes}, not {version!r}")
