"""Takes a spoofer's time attack out of a stationary GPS receiver's clock solution.

The names in `__all__` are the public API. Every submodule is private.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING

# In a checkout, model/, codegen/ and bindings/ lie beside this folder.
__path__ = pkgutil.extend_path(__path__, __name__)

from tsarm.model.version import __version__ as __version__

if TYPE_CHECKING:
    from tsarm.bindings.library import Library
    from tsarm.bindings.phase import Phase
    from tsarm.bindings.tracker import Tracker
    from tsarm.codegen.tree import generate
    from tsarm.formats.oscillator_file import load_oscillator
    from tsarm.formats.recording import read_recording
    from tsarm.model.epoch import ClockEvent, Epoch, Epochs, Residual, System
    from tsarm.model.errors import BuildError, ConvergenceWarning, InputError, TsarmError
    from tsarm.model.evidence import Evidence, Status, Witness
    from tsarm.model.oscillator import Oscillator
    from tsarm.model.result import Cause, Result, State
    from tsarm.model.spec import Settings, Spec
    from tsarm.model.tracker import ReferenceTracker
    from tsarm.tracking.phase_tracker import PhaseTracker
    from tsarm.verification.tree import Verification, verify

__all__ = [
    "BuildError",
    "Cause",
    "ClockEvent",
    "ConvergenceWarning",
    "Epoch",
    "Epochs",
    "Evidence",
    "InputError",
    "Library",
    "Oscillator",
    "Phase",
    "PhaseTracker",
    "ReferenceTracker",
    "Residual",
    "Result",
    "Settings",
    "Spec",
    "State",
    "Status",
    "System",
    "Tracker",
    "TsarmError",
    "Verification",
    "Witness",
    "generate",
    "load_oscillator",
    "read_recording",
    "verify",
]

# Searched in order, lightest first, so that numpy and CVXPY load only when they are needed.
_HOMES = (
    "model.errors",
    "model.spec",
    "model.epoch",
    "model.evidence",
    "model.result",
    "formats.oscillator_file",
    "codegen.tree",
    "bindings.tracker",
    "tracking.phase_tracker",
    "formats.recording",
    "model.tracker",
    "verification.tree",
)


def __getattr__(name: str) -> object:
    if name in __all__:
        for home in _HOMES:
            module = importlib.import_module(f"{__name__}.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
