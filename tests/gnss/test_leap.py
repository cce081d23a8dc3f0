"""GPS minus UTC, past the end of every table."""

from datetime import date

import pytest

from tsarm.gnss import leap_table
from tsarm.gnss.gps_time import WEEK_S, calendar_ns, day_start_s
from tsarm.gnss.leap import LeapKeeper
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import LeapSeconds
from tsarm.model.units import DAY_S

NEW_YEAR = calendar_ns(2035, 1, 1, 0, 0, 19)
S = 10**9


def announcement(day, future_s=19):
    week, day_s = divmod(day_start_s(day) - DAY_S, WEEK_S)
    return LeapSeconds(18, future_s, week % 256, day_s // DAY_S + 1)


def counts(*epochs, heard=None):
    """For (seconds from the new year, what the receiver says): the count and whether it is sure."""
    keeper = LeapKeeper(notes := Notes())
    if heard:
        keeper.hear(heard)
    found = [(keeper.count(NEW_YEAR + s * S, said, "here"), keeper.sure) for s, said in epochs]
    return found, "leap" in notes.warnings


@pytest.mark.parametrize("said", [13, 17, 19, 23])
def test_a_change_in_mid_month_is_reported_and_not_taken(said):
    assert counts((-10 * DAY_S, 18), (1 - 10 * DAY_S, said)) == ([(18, True), (18, True)], True)


def test_a_change_at_the_end_of_a_month_needs_its_announcement():
    epochs = (-100, 18), (100, 19)
    assert counts(*epochs) == ([(18, True), (18, False)], True)
    assert counts(*epochs, heard=announcement(date(2035, 1, 1))) == (
        [(18, True), (19, True)],
        False,
    )


@pytest.mark.parametrize(
    "heard", [announcement(date(2034, 12, 20)), announcement(date(2035, 1, 1), 21)]
)
def test_an_announcement_for_mid_month_or_of_more_than_a_second_is_ignored(heard):
    assert counts((-20 * DAY_S, 18), (-DAY_S, 18), (100, None), heard=heard)[0][1:] == [
        (18, True),
        (18, False),
    ]


def test_a_leap_second_that_nobody_heard_is_caught_up_with():
    assert counts((-60 * DAY_S, 18), (DAY_S, None), (DAY_S + 1, 19))[0] == [
        (18, True),
        (18, False),
        (19, True),
    ]


def test_a_count_from_a_spoofers_future_is_forgotten():
    assert counts((100, 18), (900 * DAY_S, 20), (101, 18))[0] == [
        (18, True),
        (20, True),
        (18, True),
    ]


def test_the_systems_list_extends_the_table_unless_it_contradicts_it(tmp_path, monkeypatch):
    def ntp_s(day):
        return (day - date(1900, 1, 1)).days * DAY_S

    lines = [f"{ntp_s(date(*when, 1))} {20 + n}" for n, when in enumerate(leap_table._LEAPS)]
    lines += [f"{ntp_s(date(2035, 1, 1))}\t38\t# 1 Jan 2035", f"#@\t{ntp_s(date(2035, 6, 28))}"]
    (tmp_path / "leap-seconds.list").write_text("\n".join(lines))
    monkeypatch.setenv("TZDIR", str(tmp_path))
    found = leap_table.table.__wrapped__()
    assert (found.at(NEW_YEAR - 1), found.at(NEW_YEAR), found.until_ns > NEW_YEAR) == (18, 19, True)
    for damaged in (lines[1:], lines[:-1], [line.replace("\t38", "\t43") for line in lines], ["?"]):
        assert leap_table.parse("\n".join(damaged)) is None
