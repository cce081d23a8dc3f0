"""Oscillator settings: a built-in name, or a TOML file."""

from pathlib import Path

from tsarm.formats.text import toml_table
from tsarm.model.errors import InputError
from tsarm.model.file_version import require_version
from tsarm.model.oscillator import NAMED, Oscillator

VERSION = 4
_REQUIRED = ("h0", "h_minus2", "max_drift_rate_mps2")
_OPTIONAL = ("max_jump_mps", "envelope_m", "range_mps")  # which versions 2, 3 and 4 brought


def load_oscillator(name: str | Path) -> Oscillator:
    """One of `NAMED`, or the path of an oscillator file."""
    if name in NAMED:
        return NAMED[str(name)]
    if not Path(name).is_file():
        raise InputError(
            f"oscillator {str(name)!r} is neither a file nor one of {', '.join(NAMED)}"
        )
    try:
        table = toml_table(name, "an oscillator file")
        require_version(table.pop("version", VERSION), VERSION)
        if table.keys() - set(_OPTIONAL) != set(_REQUIRED):
            raise ValueError(
                f"it must set exactly {', '.join(_REQUIRED)}, and may set "
                f"{', '.join(_OPTIONAL)}; it sets {', '.join(table) or 'nothing'}"
            )
        return Oscillator(**table)
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{name}: {error}") from None


def oscillator_text(oscillator: Oscillator, comment: str) -> str:
    """The file for `oscillator`."""
    settings = "".join(
        f"{key} = {getattr(oscillator, key):.3e}\n" for key in (*_REQUIRED, "max_jump_mps")
    )
    if oscillator.envelope_m:
        settings += f"envelope_m = [{', '.join(f'{m:.1f}' for m in oscillator.envelope_m)}]\n"
    if oscillator.range_mps:
        settings += f"range_mps = {oscillator.range_mps:.3e}\n"
    return f"# {comment}\nversion = {VERSION}\n{settings}"
