"""Prometheus metrics."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tsarm.model.epoch import State
from tsarm.model.errors import InputError
from tsarm.model.units import LIGHT_MPS
from tsarm.service.guard import Guard


class _Collector(Collector):
    def __init__(self, guard: Guard) -> None:
        self._guard = guard

    def collect(self) -> Iterator[Metric]:
        guard, now = self._guard, self._guard.now
        state = GaugeMetricFamily("tsarm_state", "1 for the present state", labels=["state"])
        for each in State:
            state.add_metric([each.name.lower()], each == now.state)
        yield state
        for name, meaning, value in (
            ("attack_seconds", "The attack's present pull on the time", now.attack_m / LIGHT_MPS),
            ("bound_seconds", "Bound on the corrected time's error", now.bound_m / LIGHT_MPS),
            ("last_epoch_age_seconds", "Since the last epoch, or the start", guard.silence_s),
            ("satellites", "Used in the last epoch", now.satellites),
            ("source_connected", "1 while the source is open", guard.source.connected),
        ):
            yield GaugeMetricFamily(f"tsarm_{name}", meaning, value)
        yield CounterMetricFamily("tsarm_epochs", "Epochs judged", guard.epochs)
        yield CounterMetricFamily(
            "tsarm_chrony_samples", "Samples sent", guard.chrony.sent if guard.chrony else 0
        )
        skipped = CounterMetricFamily(
            "tsarm_skipped", "Input that was passed over", labels=["what"]
        )
        for what, count in dict(guard.notes.skipped).items():
            skipped.add_metric([what], count)
        yield skipped


def serve(guard: Guard, host: str, port: int) -> None:
    """Answer scrapes from a background thread."""
    registry = CollectorRegistry()
    registry.register(_Collector(guard))
    try:
        start_http_server(port, host, registry)
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"cannot serve metrics on {host}:{port} ({error}); choose another --metrics"
        ) from None
