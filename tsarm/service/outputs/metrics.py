"""Prometheus metrics."""

import socket
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tsarm.model.epoch import System
from tsarm.model.errors import InputError
from tsarm.model.evidence import Evidence, Status
from tsarm.model.result import Cause, State
from tsarm.model.units import LIGHT_MPS
from tsarm.service.checks.withheld import Withheld
from tsarm.service.main_loop import Service
from tsarm.service.outputs.listener import Listener

_TEXT = "text/plain; version=0.0.4; charset=utf-8"


def _of_witnesses(by_name: dict[str, Evidence]) -> list[Metric]:
    statuses = GaugeMetricFamily(
        "tsarm_witness_status", "1 for each witness's status", labels=["witness", "status"]
    )
    ratios = GaugeMetricFamily(
        "tsarm_witness_test_ratio", "Its statistic over its limit", labels=["witness"]
    )
    for name, evidence in by_name.items():
        ratios.add_metric([name], evidence.test_ratio)
        for status in Status:
            statuses.add_metric([name, status.name.lower()], status == evidence.status)
    return [statuses, ratios]


class _Collector(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        service, now = self._service, self._service.now
        state = GaugeMetricFamily("tsarm_state", "1 for the present state", labels=["state"])
        for each in State:
            state.add_metric([each.name.lower()], each == now.state)
        yield state
        cause = GaugeMetricFamily("tsarm_cause", "1 for the present cause", labels=["cause"])
        for why in filter(None, Cause):
            cause.add_metric([why._word], why == now.cause)
        yield cause
        distrusted = GaugeMetricFamily(
            "tsarm_distrusted", "1 for a system that is left out", labels=["system"]
        )
        for system in System:
            distrusted.add_metric([system.name.lower()], now.distrusted >> system & 1)
        yield distrusted
        yield from _of_witnesses(service.evidence())
        history, recorder = service.changes.history, service.recorder
        mark = history.mark
        for name, meaning, value in (
            ("attack_seconds", "The attack's present pull on the time", now.attack_m / LIGHT_MPS),
            ("bound_seconds", "Bound on the corrected time's error", now.bound_m / LIGHT_MPS),
            (
                "worst_case_seconds",
                "The same, whatever a spoofer did",
                now.worst_case_m / LIGHT_MPS,
            ),
            (
                "unseen_gain_seconds",
                "The most that an attack on all systems could gain in an hour unseen",
                service.unseen_gain_m / LIGHT_MPS,
            ),
            ("unseen_day_gain_seconds", "The same in a day", service.unseen_day_gain_m / LIGHT_MPS),
            (
                "alarm_ends_seconds",
                "Until the alarm ends by itself; 0 with no alarm, +Inf if waiting will not end it",
                now.alarm_ends_s,
            ),
            ("last_epoch_age_seconds", "Since the last epoch, or the start", service.silence_s),
            ("satellites", "Used in the last epoch", now.satellites),
            ("source_connected", "1 while the source is open", service.source.connected),
            ("alarm_onset_timestamp_seconds", "0 with no alarm", history.onset_s or 0),
            ("last_accept_timestamp_seconds", "0 if there was none", mark.unix_s if mark else 0),
            (
                "accepted_pull",
                "1 after a pull was accepted while it went on, until someone vouches for the time",
                bool(mark and mark.pull_is_open),
            ),
            (
                "record_failing",
                "1 while --record cannot keep the input",
                bool(recorder and recorder.fault),
            ),
        ):
            yield GaugeMetricFamily(f"tsarm_{name}", meaning, value)
        yield CounterMetricFamily("tsarm_epochs", "Epochs checked", service.epochs)
        yield CounterMetricFamily("tsarm_accepts", "Of tsarm accept", mark.count if mark else 0)
        sample_gate = service.integrity.sample_gate
        yield CounterMetricFamily(
            "tsarm_chrony_samples", "Samples sent", sample_gate.sent if sample_gate else 0
        )
        if sample_gate:
            withheld = GaugeMetricFamily(
                "tsarm_withheld", "1 for why no sample is sent", labels=["reason"]
            )
            counts = CounterMetricFamily(
                "tsarm_withheld_epochs", "Epochs with no sample", labels=["reason"]
            )
            for reason in Withheld:
                withheld.add_metric([reason.word], reason == sample_gate.withheld)
                counts.add_metric([reason.word], sample_gate.withheld_counts[reason])
            yield from (withheld, counts)
        skipped = CounterMetricFamily(
            "tsarm_skipped", "Input that was passed over", labels=["what"]
        )
        for what, count in dict(service.integrity.notes.skipped).items():
            skipped.add_metric([what], count)
        yield skipped


def serve(service: Service, host: str, port: int) -> None:
    """Answer scrapes from a background thread."""
    registry = CollectorRegistry()
    registry.register(_Collector(service))

    def respond(request: bytes, _: socket.socket) -> bytes:
        body = generate_latest(registry)
        head = f"HTTP/1.1 200 OK\r\nContent-Type: {_TEXT}\r\nContent-Length: {len(body)}\r\n"
        return f"{head}Connection: close\r\n\r\n".encode() + body * (request[:4] != b"HEAD")

    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        Listener(socket.create_server(address, family=family), b"\n\n", respond)
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"cannot serve metrics on {host}:{port} ({error}); choose another --metrics"
        ) from None
