"""The sample gate for when a pulse's phase is the only source. It knows no date, so it gives pulses
alone."""

from tsarm.model.units import NS_PER_M, NS_PER_S
from tsarm.service.checks.pace import Pace
from tsarm.service.checks.sample_gate import LeapState, Offer, SampleGate


class PhaseGate(SampleGate):
    """The time server takes the second from its other sources."""

    def offer(self, offer: Offer, pace: Pace) -> None:
        """The measured pulse was due on the tag's second, and is late by the attack."""
        assert self.witness is not None
        self.witness.pulses.poll()
        result = offer.result
        true_ns = result.time_ns + round(result.attack_m * NS_PER_M)
        # Any whole second will do for the label. The host's own keeps the pairing quick.
        stamp_ns = self.witness.pulses.newest_ns or offer.arrival.system_ns
        utc_ns = true_ns + round((stamp_ns - true_ns) / NS_PER_S) * NS_PER_S
        pulse = result._replace(gps_ns=true_ns, utc_ns=utc_ns)
        super().offer(Offer(pulse, offer.arrival, LeapState(True, None, False)), pace)
