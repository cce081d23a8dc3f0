"""The sample gate for when a pulse's phase is the only source. It knows no date, so it gives pulses
alone."""

from tsarm.model.units import NS_PER_M, NS_PER_S
from tsarm.service.checks.pace import Pace
from tsarm.service.checks.pairing import EARLY_NS
from tsarm.service.checks.sample_gate import LeapState, Offer, SampleGate
from tsarm.service.checks.withheld import Withheld
from tsarm.service.inputs.phase_line import PhaseLine


class PhaseGate(SampleGate):
    """The time server takes the second from its other sources."""

    line: PhaseLine | None = None
    """It knows which lines cannot be matched to a pulse."""
    _paired_from_ns: int | None = None

    def offer(self, offer: Offer, pace: Pace) -> None:
        """The measured pulse was due on the tag's second, and is late by the attack."""
        assert self.witness is not None
        pulses, result = self.witness.pulses, offer.result
        pulses.poll()
        if self.line and self.line.retimed_ns != self._paired_from_ns:
            self._waiting = None
            self.witness.pair_again()
            if result.time_ns >= (self.line.retimed_ns or 0):
                self._paired_from_ns = self.line.retimed_ns
        if self.line and result.time_ns in self.line.doubted:
            self.note(Withheld.LATE)
            return
        true_ns = result.time_ns + round(result.attack_m * NS_PER_M)
        # Any whole second will do for the label. The host's own keeps the pairing quick.
        before = [p for p in pulses.held if p.seen_ns < offer.arrival.raw_ns + EARLY_NS]
        stamp_ns = before[-1].system_ns if before else pulses.newest_ns or offer.arrival.system_ns
        utc_ns = true_ns + round((stamp_ns - true_ns) / NS_PER_S) * NS_PER_S
        pulse = result._replace(gps_ns=true_ns, utc_ns=utc_ns)
        super().offer(Offer(pulse, offer.arrival, LeapState(True, None, False)), pace)
