"""The time of RTCM 3 observations, which carry only a time of week, on their own system's scale."""

from collections.abc import Iterator

from tsarm.formats import broadcast
from tsarm.formats.rtcm_orbits import Orbits, ephemerides
from tsarm.gnss.dating import Dating, most_allowed
from tsarm.gnss.gps_time import WEEK_NS, nearest
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Observed, Record
from tsarm.gnss.systems import FACTS
from tsarm.model.epoch import ClockEvent, System
from tsarm.model.errors import InputError
from tsarm.model.units import DAY_S, NS_PER_S

# Epochs that wait for an ephemeris to confirm the week: in a file, and in a live stream.
_PATIENCE, _LIVE_PATIENCE = 1800, 120
_GPS_EPOCH_MJD = 44_244
_BEIDOU_BEHIND_NS = FACTS[System.BEIDOU].behind_s * NS_PER_S


class TimeScales:
    """Puts each message's time of week on GPS time.

    BeiDou's messages should carry BeiDou time, which is 14 s behind, but some receivers write GPS
    time there. That shows when one stands next to another system's message of the same epoch.
    """

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._beidou_behind_ns = _BEIDOU_BEHIND_NS
        self._last = False, 0  # whether the last message was BeiDou's, and its time as written
        self._settled = False  # by two messages that the multiple message bit tied together

    def to_gps(self, system: System, tow_ns: int, announced: bool, place: str) -> tuple[int, bool]:
        """The GPS time of week, and whether it differs from that of the message before.
        `announced` says that the message before had its multiple message bit set."""
        is_beidou = system == System.BEIDOU
        (was_beidou, last_ns), self._last = self._last, (is_beidou, tow_ns)
        behind_ns = (last_ns - tow_ns if is_beidou else tow_ns - last_ns) % WEEK_NS
        comparable = is_beidou != was_beidou and last_ns and (announced or not self._settled)
        if comparable and behind_ns in (0, _BEIDOU_BEHIND_NS):
            self._beidou_behind_ns, self._settled = behind_ns, announced
            if not behind_ns:
                self._notes.warn(
                    "beidou time",
                    f"{place}: the BeiDou messages carry GPS time, where RTCM asks for BeiDou "
                    "time, which is 14 s less; reading them as GPS time",
                )
        now_ns = (tow_ns + self._beidou_behind_ns * is_beidou) % WEEK_NS
        return now_ns, now_ns != (last_ns + self._beidou_behind_ns * was_beidou) % WEEK_NS


class Weeks:
    """Holds epochs back until their week is known, but not for ever."""

    def __init__(self, notes: Notes, near_ns: int | None) -> None:
        self._dating = Dating(notes, near_ns)
        self._now_ns: int | None = None
        self._confirmed = False  # an ephemeris has been compared with the week
        self._undated: list[tuple[Observed, Orbits]] = []  # with the ephemerides before each
        self._compared = 0  # how many of those have been looked at
        self._allowed: list[set[int]] = []  # by each ephemeris, as the time of the first epoch

    def take_date(self, modified_julian_day: int, second: int) -> None:
        """From message 1013."""
        time_ns = ((modified_julian_day - _GPS_EPOCH_MJD) * DAY_S + second) * NS_PER_S
        if time_ns > 0 and second <= DAY_S:
            self._dating.take_stated(time_ns)

    def add(self, observed: Observed, orbits: Orbits) -> Iterator[Record]:
        """Take an epoch whose time is a time of week, and the ephemerides that came before it."""
        dating = self._dating
        if dating.near_ns is None and observed.arrival:
            dating.take_hosts_date(observed.arrival.system_ns)
        self._undated.append((observed, orbits))
        if not self._confirmed and dating.near_ns is not None:
            self._compare(dating.near_ns)
        choices = most_allowed(self._allowed)
        # A live stream need not wait for message 1013 if the host's date is one of the choices.
        by_host = observed.arrival and dating.is_near(choices)
        settled = len(choices) == 1 or (choices and dating.stated_ns) or by_host
        patience = _LIVE_PATIENCE if observed.arrival else _PATIENCE
        if self._now_ns is not None or settled or len(self._undated) > patience:
            yield from self._release()

    def finish(self, orbits: Orbits) -> Iterator[Record]:
        """What is still held, and then the ephemerides that came after the last epoch."""
        if self._undated:
            if not self._confirmed and self._dating.near_ns is not None:
                self._compare(self._dating.near_ns)
            yield from self._release()
        if now_ns := self._now_ns or self._dating.near_ns:
            yield from ephemerides(orbits, now_ns)

    def _compare(self, near_ns: int) -> None:
        """Note the times that each new ephemeris allows. Receivers differ on whether its week is
        that of its transmission or of its reference time."""
        first_ns = self._undated[0][0].time_ns
        for observed, orbits in self._undated[self._compared :]:
            tow_ns = observed.time_ns
            since_ns = nearest(tow_ns - first_ns, WEEK_NS, 0)
            for (_, prn), fields in orbits.items():
                start_ns = broadcast.gps_week(prn, fields, near_ns // WEEK_NS) * WEEK_NS
                by_reference_ns = nearest(tow_ns, WEEK_NS, start_ns + int(fields["toe"]) * NS_PER_S)
                self._allowed.append({start_ns + tow_ns - since_ns, by_reference_ns - since_ns})
        self._compared = len(self._undated)

    def _release(self) -> Iterator[Record]:
        undated, self._undated, self._compared = self._undated, [], 0
        first, orbits = undated[0]
        if self._dating.near_ns is None:
            raise InputError(
                f"{first.place}: RTCM 3 does not say which week it is, and the stream has no "
                "message 1013; give the day of the recording with --date"
            )
        if self._now_ns is None or self._allowed:
            now_ns = self._dating.week(first.time_ns, self._allowed, undated[-1][0].place)
            if self._now_ns is not None and abs(now_ns - self._now_ns) > WEEK_NS // 2:
                undated[0] = first._replace(clock_event=ClockEvent.RESTART), orbits
            self._now_ns, self._confirmed, self._allowed = now_ns, bool(self._allowed), []
        for observed, orbits in undated:
            self._now_ns = nearest(observed.time_ns, WEEK_NS, self._now_ns)
            yield from ephemerides(orbits, self._now_ns)
            yield observed._replace(time_ns=self._now_ns)
