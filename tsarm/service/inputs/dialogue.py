"""What is said to a receiver and when, and what is made of its answers. It has no line or clock of
its own."""

import math
from collections import deque

from tsarm.service.fault_log import FaultLog
from tsarm.service.inputs import diagnosis, gpsd, ublox_setup
from tsarm.service.inputs.diagnosis import Heard

_SPACING_S = 0.02  # between commands: the time that one takes at 9600 baud
_ANSWER_S = 2.0  # u-blox promises an answer within one second
_LIST_AGAIN_S = 0.5  # while gpsd has recognised no receiver
_KEPT_BYTES = 262_144  # enough for the answers to outlast their wait amid raw output at 20 Hz


class Dialogue:
    """Call `begin` on each connection, `hear` with all that is read, and `say` when it is due."""

    def __init__(self, name: str, sets_up: bool, gpsd_device: str | None) -> None:
        """`gpsd_device` is None without gpsd, and empty if the user has named no device."""
        self._name, self._sets_up, self._gpsd_device = name, sets_up, gpsd_device
        self._heard = bytearray()
        self._commands: deque[bytes] = deque()
        self._seeks_receiver = False
        self._ubx_is_off = False
        self.due_s = math.inf
        """When `say` next has something to do."""
        self._setup_fault = self._silence_fault = ""
        self._setup_log = FaultLog(f"{name}: the receiver has taken the set-up")
        self._silence_log = FaultLog(f"{name}: measurements are coming")

    @property
    def fault(self) -> str:
        """What is wrong at present, with its mend. Empty if nothing is known to be."""
        fault = self._setup_fault or self._silence_fault
        return fault and f"{self._name}: {fault}"

    def begin(self, now_s: float) -> None:
        """Start from the top, on a new line or with a receiver that may have lost its settings."""
        self._commands.clear()
        if self._gpsd_device is not None:
            self._commands.append(gpsd.watch(self._gpsd_device))
            self._seeks_receiver = self._sets_up
        elif self._sets_up:
            self._commands += ublox_setup.requests(self._ubx_is_off)
        if self._sets_up:
            self._heard.clear()
        self.due_s = now_s

    def hear(self, content: bytes) -> None:
        """Take bytes from the line."""
        self._heard += content
        del self._heard[:-_KEPT_BYTES]

    def say(self, now_s: float) -> bytes:
        """The next command, or none. Once the last has had time for its answer, judge them all."""
        if self._seeks_receiver and not self._commands and not self._find_receiver():
            self.due_s = now_s + _LIST_AGAIN_S
            return gpsd.LIST_DEVICES
        if self._commands:
            more = len(self._commands) > 1 or self._seeks_receiver
            self.due_s = now_s + (_SPACING_S if more else _ANSWER_S)
            return self._commands.popleft()
        self.due_s = math.inf
        if self._sets_up:
            heard = Heard.of(bytes(self._heard))
            # A port with UBX off may have another job, so it is switched on only as a last resort.
            self._ubx_is_off = not heard.ubx
            self._report_setup(diagnosis.of_setup(heard, self._gpsd_device is not None))
        return b""

    def cannot_write(self, reason: str) -> None:
        """The line takes no commands, though it can be read."""
        self._commands.clear()
        self.due_s = math.inf
        self._report_setup(f"the set-up cannot be written to it ({reason}); it is read as it is")

    def explain_silence(self) -> None:
        """No epochs have come for a while. Log why, if the bytes since the last call show it."""
        heard = Heard.of(bytes(self._heard))
        if self.due_s == math.inf:
            self._heard.clear()
        self._silence_fault = diagnosis.of_silence(heard, self._sets_up and not self._setup_fault)
        if self._silence_fault and self._silence_fault not in self._setup_fault:
            self._silence_log.report(f"{self._name}: {self._silence_fault}")

    def note_epochs(self) -> None:
        """Epochs are coming, so all that was heard so far is past."""
        self._silence_fault = ""
        self._silence_log.clear()
        if self.due_s == math.inf:
            self._heard.clear()

    def _find_receiver(self) -> bool:
        found = gpsd.receivers(bytes(self._heard))
        found = [path for path in found if self._gpsd_device in ("", path)]
        if len(found) > 1:
            self._report_setup(
                f"gpsd has several receivers, so none is set up; name one, as in "
                f"{self._name.rstrip('/')}{found[0]}"
            )
        if len(found) != 1:
            return False
        requests = ublox_setup.requests(self._ubx_is_off)
        self._commands += (gpsd.write(found[0], request) for request in requests)
        self._seeks_receiver = False
        return True

    def _report_setup(self, fault: str) -> None:
        self._setup_fault = fault
        if fault:
            self._setup_log.report(f"{self._name}: {fault}")
        else:
            self._setup_log.clear()
