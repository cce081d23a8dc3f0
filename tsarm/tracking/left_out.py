"""Tells the user of each satellite system that is in the input, but does not check the time."""

from collections.abc import Iterable

import numpy as np

from tsarm.gnss.notes import Notes
from tsarm.gnss.systems import NAMES, SIGNAL_NAMES
from tsarm.model.epoch import Epochs, System
from tsarm.model.result import SYSTEM_BIASES, State
from tsarm.model.tuning import LARGEST_OFFSET_M, WITNESS_SATELLITES
from tsarm.model.units import NS_PER_S, Rows

_USUAL_WAIT_S = 120.0  # for a system's ephemerides, which it repeats every half minute or so
_FEW = f"fewer than {WITNESS_SATELLITES} of its satellites can be used; check the antenna's view"
_DISAGREE = "its satellites disagree with one another"
_FAR = "its time is far from that of the other systems"


class LeftOut:
    """Adds the tracker's reasons for leaving a system out to the converter's, and warns of them."""

    def __init__(self, notes: Notes, wanted: Iterable[System]) -> None:
        self._notes, self._wanted = notes, sorted(wanted)
        self._heard: set[System] = set()
        self._epochs, self._first_ns, self._span_s = 0, 0, 0.0

    def add(self, epochs: Epochs, rows: Rows) -> None:
        """Take some epochs, and the robust profile's result for each."""
        if not len(rows):
            return
        if not self._epochs:
            self._first_ns = int(rows["time_ns"][0])
        self._epochs += len(rows)
        self._span_s = (int(rows["time_ns"][-1]) - self._first_ns) / NS_PER_S
        owner = np.repeat(np.arange(len(rows)), epochs.headers["count"])
        # An alarm names the system that it is about.
        no_alarm = rows["state"] != State.ATTACK
        for system in System:
            count = np.bincount(owner[epochs.residuals["system"] == system], minlength=len(rows))
            if count.any():
                self._heard.add(system)
            own_m = rows[SYSTEM_BIASES[system]]
            far = no_alarm & (rows["distrusted"] >> system & 1 > 0)
            few = (count > 0) & (count < WITNESS_SATELLITES)
            apart = ~np.isclose(own_m, rows["measured_bias_m"], rtol=0, atol=LARGEST_OFFSET_M)
            disagree = no_alarm & ~far & apart & (count >= WITNESS_SATELLITES)
            for reason, when in ((_FAR, far), (_FEW, few & ~far), (_DISAGREE, disagree)):
                self._notes.left_out[system][reason] += int(when.sum())

    def warn(self, finished: bool) -> None:
        """Name each system that was left out for longer than the usual wait, or for most of a
        finished recording. One whose time was wrong is named at once."""
        notes = self._notes
        seen = [s for s in self._wanted if s in self._heard | notes.unread or +notes.left_out[s]]
        for system in seen if len(seen) > 1 else ():
            name, reasons = NAMES[system], +notes.left_out[system]
            share = reasons.total() / max(self._epochs, 1)
            if reasons[_FAR] or share * self._span_s > _USUAL_WAIT_S or (finished and share > 0.5):
                reason = _FAR if reasons[_FAR] else reasons.most_common(1)[0][0]
                notes.warn(
                    f"{name}: {reason}",
                    f"{name} was left out of {reasons[reason]:,} of the "
                    f"{'' if finished else 'first '}{self._epochs:,} epochs: {reason}",
                )
            unread = not reasons and system not in self._heard
            if unread and (finished or self._span_s > _USUAL_WAIT_S):
                notes.warn(
                    f"{name}: unread",
                    f"{name} was left out: the input has no pseudoranges of its "
                    f"{SIGNAL_NAMES[system]} signal, and tsarm reads no other",
                )
