"""The C tracker behind typed Python methods."""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsarm.bindings import earlier
from tsarm.bindings.interface import ffi
from tsarm.bindings.library import Library
from tsarm.bindings.own_witness import OwnWitness
from tsarm.model.epoch import Epoch, Epochs, System
from tsarm.model.errors import InputError, RefusedEpochError, warn_if_unconverged
from tsarm.model.oscillator import Oscillator
from tsarm.model.parameters import Settable
from tsarm.model.result import Result, as_rows
from tsarm.model.spec import Settings, Spec, require_settings
from tsarm.model.units import Floats, Rows, relaid

_SNAPSHOT_NUMBERS, _SLOT_NUMBERS = 1000, 20  # room enough: besides the slots, and for each


def _pointer(struct: str, array: Rows) -> Any:
    return ffi.from_buffer(f"{struct}[]", np.ascontiguousarray(array))


def _systems(epochs: Epochs) -> NDArray[np.uint8]:
    """As C takes them. One that is out of range stays so."""
    system = epochs.residuals["system"]
    return np.where((system < 0) | (system > 255), 255, system).astype(np.uint8)


def default_settings(spec: Spec) -> Settings:
    """The settings of `tsarm_default_config()` in a tree of `spec`."""
    return Settings(
        window=spec.window,
        oscillator=spec.oscillator,
        hold_s=spec.hold_s,
        longest_attack_s=spec.longest_attack_s,
    )


class Tracker(Settable):
    """Takes time attacks out of one receiver's epochs.

    Trackers never affect each other, in one thread or several. A refused epoch raises
    `InputError` and leaves the tracker as it was.
    """

    _LOADING = 1  # for tsarm_host_snapshot

    def __init__(self, settings: Settings | None = None, library: Library | None = None) -> None:
        require_settings(settings)
        if library is None:
            library = Library.default((settings or Settings()).window)
        self.settings = settings or default_settings(library.spec)
        self.library = library
        if self.settings.window > library.spec.window:
            raise InputError(
                f"window {self.settings.window} does not fit a library built for "
                f"{library.spec.window}; generate one with a larger --window"
            )
        if library._revision < 4:
            chosen, usual = vars(self.settings), vars(Settings())
            earlier.require_settings({k: v for k, v in chosen.items() if v != usual[k]})
        self._c = library._c
        self._declared, self._values = library._parameters, {}
        self._memory = library._new_memory()
        self._state = ffi.cast("tsarm_t *", self._memory)
        self._epoch_layout = earlier.epoch_layout(library._revision)
        self._result_layout = earlier.result_layout(library._revision)
        self._restart()

    def _restart(self) -> None:
        """Forget every epoch."""
        config = ffi.new("tsarm_config_t *", self.library._config_fields(self.settings))
        self.library._check(self._c.tsarm_init(self._state, config))
        self._last_ns: int | None = None
        self._upgraded = earlier.Upgrader(self.library._revision)

    def step(self, epoch: Epoch) -> Result:
        """Take one epoch and give its result."""
        return self._step(epoch, self._c.tsarm_step)

    def _step_with(
        self, epoch: Epoch, witnesses: Sequence[OwnWitness]
    ) -> tuple[Result, list[bool]]:
        """`tsarm_step_with`. It also tells of each witness whether its failure is over."""
        if self.library._revision < 4 or self.settings.profile == "paper":
            if any(witness.vouches for witness in witnesses):
                self._restart()
            return earlier.with_witnesses(self.step(epoch), witnesses), [False] * len(witnesses)
        own = ffi.new("tsarm_own_witness_t[]", list(witnesses))
        result = self._step(
            epoch, lambda state, given, row: self._call_with(state, given, own, row)
        )
        return result, [bool(witness.ended) for witness in own]

    def _call_with(self, state: Any, epoch: Any, own: Any, result: Any) -> int:
        return int(self._c.tsarm_step_with(state, epoch, own, len(own), result))

    def _step(self, epoch: Epoch, function: Callable[[Any, Any, Any], int]) -> Result:
        batch = self._fitted(Epochs.of([epoch]))
        systems = ffi.from_buffer("uint8_t[]", _systems(batch))
        residuals = _pointer("tsarm_residual_t", batch.residuals)
        fields = dict(zip(batch.headers.dtype.names or (), batch.headers[0].item(), strict=True))
        given = ffi.new("tsarm_epoch_t *", fields | {"residuals": residuals, "systems": systems})
        row = np.zeros(1, self._result_layout)
        with self.library._lock:
            self.library._update(self._values)
            status = function(self._state, given, _pointer("tsarm_result_t", row))
        if status < 0:
            raise InputError(self._refusal(next(iter(batch)), status))
        self._last_ns = epoch.time_ns
        warn_if_unconverged(status > 0)
        return Result._from_row(self._upgraded(row)[0])

    def settled(self) -> list[Result]:
        """Paper profile: the final results that the last step made ready."""
        results, row = [], np.zeros(1, self._result_layout)
        while self._c.tsarm_settled(self._state, _pointer("tsarm_result_t", row)):
            results.append(Result._from_row(self._upgraded(row)[0]))
        return results

    def process(self, epochs: Epochs | Iterable[Epoch]) -> Rows:
        """Take many epochs in one C loop, and give the final results as a structured array.

        The paper profile settles epochs late: the rest come from later calls and from `finish`.
        """
        return self._process(Epochs._given(epochs), None)

    def _process(self, epochs: Epochs, seconds: Floats | None) -> Rows:
        epochs._check()  # the arrays may have been changed, and C trusts the counts
        epochs = self._fitted(epochs)
        headers, systems = relaid(epochs.headers, self._epoch_layout), _systems(epochs)
        if self.library._revision > 1:
            headers["systems"] = (
                systems.ctypes.data + np.cumsum(headers["count"], dtype=np.int64) - headers["count"]
            )
        rows = np.zeros(len(epochs) + self.settings.window, self._result_layout)
        taken, written = ffi.new("int64_t *"), ffi.new("int64_t *")
        with self.library._lock:
            self.library._update(self._values)
            status = self._loop(
                self._state,
                _pointer("tsarm_host_epoch_t", headers),
                len(epochs),
                _pointer("tsarm_residual_t", epochs.residuals),
                _pointer("tsarm_result_t", rows),
                taken,
                written,
                ffi.NULL if seconds is None else ffi.from_buffer("double[]", seconds),
            )
        rows = self._upgraded(rows[: written[0]])
        if taken[0]:
            self._last_ns = int(epochs.headers["time_ns"][taken[0] - 1])
        if status < 0:
            (refused,) = epochs[taken[0] : taken[0] + 1]
            raise RefusedEpochError(self._refusal(refused, status), rows)
        warn_if_unconverged(bool((rows["iterations"] < 0).any()))
        return rows

    def _loop(self, *arguments: Any) -> int:
        return int(self._c.tsarm_host_process(*arguments))

    def _fitted(self, epochs: Epochs) -> Epochs:
        """With only the systems and as many satellites as the library takes."""
        if self.library._revision < 4 and epochs.headers["reference_ns"].any():
            raise earlier.lacking("reference_ns")
        if self.library._revision == 1 or self.settings.profile == "paper":
            return epochs._keeping(epochs.residuals["system"] == System.GPS)
        return epochs._best(self.library.spec.satellites)

    def finish(self) -> Rows:
        """At the end of a recording: the results that were still provisional."""
        with self.library._lock:
            self.library._update(self._values)
            status = self._c.tsarm_finish(self._state)
        warn_if_unconverged(status > 0)
        return as_rows(self.settled())

    @property
    def oscillator(self) -> Oscillator:
        """The oscillator in force: that of the settings, with what has been learnt so far."""
        given = self.settings.oscillator
        if self.library._revision == 1:
            return given
        learnt = self._c.tsarm_learnt_config(self._state)
        rate_mps2 = learnt.max_drift_rate_mps2
        return replace(given, h_minus2=learnt.h_minus2, max_drift_rate_mps2=rate_mps2, learn=False)

    @property
    def unseen_gain_m(self) -> float:
        """The most that an attack on all systems could gain in its first hour, if it began now and
        raised no alarm. Infinite in the paper profile, and for a tree with no envelope."""
        has_envelope = self.library._revision > 2
        return float(self._c.tsarm_unseen_gain_m(self._state)) if has_envelope else math.inf

    @property
    def unseen_day_gain_m(self) -> float:
        """The same for its first day. Infinite also for a tree that does not state it."""
        states_it = self.library._revision > 3
        return float(self._c.tsarm_unseen_day_gain_m(self._state)) if states_it else math.inf

    def save(self) -> bytes:
        """The tracker's state, as the block of bytes that `tsarm_save` writes in firmware."""
        self._require_blocks()
        block = ffi.new("uint8_t[]", ffi.sizeof("double") * self._most_numbers)
        size = self._c.tsarm_save(self._state, block, len(block))
        if not size:
            raise InputError("the tracker's state is out of range, and cannot be saved")
        return bytes(ffi.buffer(block, size))

    def restore(self, block: bytes) -> None:
        """Go on from a block of `save` or of `tsarm_save`. One that is damaged, or is from another
        window or oscillator, raises `InputError` and changes nothing."""
        self._require_blocks()
        given = ffi.from_buffer(block)
        self.library._check(self._c.tsarm_restore(self._state, given, len(given)))
        self._last_ns = None

    def accept(self) -> None:
        """Take the satellites' time as true: end any alarm, and warm up again. What was learnt is
        kept, and `worst_case_m` covers the move. A tree of an earlier release forgets both."""
        if self.library._revision < 4:
            self._restart()
        else:
            self.library._check(self._c.tsarm_accept(self._state))
            self._last_ns = None

    def _require_blocks(self) -> None:
        if self.library._revision < 4:
            raise earlier.lacking("tsarm_save or tsarm_restore")
        if self.settings.profile == "paper":
            raise InputError("the paper profile cannot be saved or restored; use the robust one")

    @property
    def _most_numbers(self) -> int:
        return _SNAPSHOT_NUMBERS + _SLOT_NUMBERS * self.settings.window

    def _snapshot(self) -> list[float]:
        """The robust profile's state, after at least one epoch."""
        numbers = ffi.new("double[]", self._most_numbers)
        count = self._c.tsarm_host_snapshot(self._state, numbers, len(numbers), 0)
        return list(numbers[0 : max(count, 0)])

    def _restore(self, numbers: list[float]) -> None:
        """Take up a `_snapshot` that was made with the same settings."""
        other = Tracker(self.settings, self.library)
        given = ffi.new("double[]", numbers)
        taken = self._c.tsarm_host_snapshot(other._state, given, len(given), self._LOADING)
        if taken != len(given):
            raise InputError("it is damaged: its numbers are no tracker's state")
        self._memory, self._state = other._memory, other._state

    def _copy(self) -> "Tracker":
        """A tracker in the same state, for trying an epoch out."""
        other = type(self)(self.settings, self.library)
        ffi.memmove(other._memory, self._memory, ffi.sizeof(self._memory))
        other._last_ns, other._upgraded = self._last_ns, copy.copy(self._upgraded)
        other._values = self._values
        return other

    @property
    def _takes_a_count(self) -> bool:
        """Whether an epoch's count of elapsed time is used, so that its tag may jump."""
        return self.settings.profile == "robust" and self.library._revision > 1

    def _refusal(self, epoch: Epoch, status: int) -> str:
        """C's reason for refusing, with the place and value that Python can add."""
        try:
            counted = self._takes_a_count and epoch.elapsed_error_s
            epoch._check(None if counted else self._last_ns, self.library.spec.satellites)
        except InputError as error:
            return str(error)
        return self.library._status_text(status)
