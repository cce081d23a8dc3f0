"""The week and the time scale of RTCM 3 observations."""

import io

import pytest
import synthetic

from tsarm.formats.binary import Decoder
from tsarm.gnss.gps_time import WEEK_S
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Arrival, Observed
from tsarm.model.units import DAY_S
from tsarm.sim.constellation import START_S

END_S = (START_S // WEEK_S + 1) * WEEK_S  # of Saturday, 2024-02-10


def message_1013(time_s):
    day, second = divmod(time_s - 18, DAY_S)
    return synthetic.rtcm_frame((1013, 12), (0, 12), (day + 44_244, 16), (second, 17), (18, 13))


@pytest.mark.parametrize("date", [None, "2024-02-03", "2024-02-10", "2024-02-17"])
@pytest.mark.parametrize("after", [0, 1, 25])
def test_message_1013_settles_a_week_that_the_ephemerides_leave_open(date, after, run_on):
    orbits, epochs = synthetic.observe(40, END_S - 50)
    log = synthetic.rtcm(orbits, epochs[:after]) + message_1013(END_S - 50 + after)
    rows, err = run_on(log + synthetic.rtcm([], epochs[after:]), *["--date", date] * bool(date))
    assert ({row["utc"][:10] for row in rows}, rows[-1]["state"]) == ({"2024-02-10"}, "nominal")
    assert ("message 1013" in err, "week is open" in err) == (
        date not in (None, "2024-02-10"),
        False,
    )


def test_a_live_stream_on_a_host_without_a_date_waits_for_message_1013():
    orbits, epochs = synthetic.observe(90, END_S - 100)
    log = synthetic.rtcm(orbits, epochs[:70]) + message_1013(END_S - 30)
    decoder = Decoder(Notes(), None, clock=lambda: Arrival(0, 0))
    records = decoder.read(io.BytesIO(log + synthetic.rtcm([], epochs[70:])).read, "live")
    assert [r.time_ns for r in records if isinstance(r, Observed)] == [e.time_ns for e in epochs]


@pytest.mark.parametrize("wrong_s", [3 * WEEK_S, -START_S])
def test_a_wrong_message_1013_does_not_outweigh_the_ephemerides(wrong_s, run_on):
    log = message_1013(START_S + wrong_s) + synthetic.rtcm(*synthetic.observe(20))
    assert run_on(log, "--date", "2024-02-01")[0][-1]["utc"][:10] == synthetic.DATE


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (0, 2, 1)])
@pytest.mark.parametrize("interval_s", [1, 14])
def test_beidou_messages_in_gps_time_give_the_same_rows_and_a_warning(order, interval_s, run_on):
    orbits, epochs = synthetic.observe(15 * interval_s, systems=3)

    def run(behind_s):
        log = b""
        for epoch in epochs[::interval_s]:
            for system in order:
                own = synthetic.of_system(epoch, system)
                own = own._replace(time_ns=own.time_ns - behind_s * 10**9 * (system == 2))
                first = (1070, 1090, 1120)[system]
                log += synthetic.rtcm_epoch(own, more=system != order[-1], first=first)
        return run_on(log, "--nav", synthetic.rinex_nav(orbits), "--date", synthetic.DATE)

    (right, quiet), (rows, err) = run(14), run(0)
    assert (len(right), int(right[-1]["satellites"])) == (15, len(epochs[-interval_s].signals))
    assert (rows, "carry GPS time" in err, "GPS time" in quiet) == (right, True, False)
