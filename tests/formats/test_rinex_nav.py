"""Health bits, leap counts and spare fields in RINEX navigation files."""

import itertools

import pytest
import synthetic

from tsarm.formats import rinex_header, rinex_nav, rtcm_orbits
from tsarm.gnss.dating import Dating
from tsarm.gnss.gps_time import WEEK_S
from tsarm.gnss.notes import Notes
from tsarm.gnss.orbits import Ephemerides
from tsarm.sim.constellation import START_S

ORBITS, EPOCHS = synthetic.observe(15, systems=3)
GPS, GALILEO, BEIDOU = ORBITS[0], ORBITS[24], ORBITS[48]
SOURCE, HEALTH = 20, 24  # places among a record's numbers
INAV, FNAV = 517, 258
# The places that the RINEX 3.05 tables A6, A8 and A14 give to fields that tsarm has no use for.
UNUSED = {GPS: [3, 20, 21, 22, 23, 26, 27], GALILEO: [3, 21, 22, 27, 28]}
UNUSED[BEIDOU] = [*UNUSED[GPS], 28]


def read(orbit, changed):
    text, notes = synthetic.rinex_nav([orbit], changed=changed), Notes()
    lines = enumerate(text.splitlines(keepends=True), 1)
    (found,) = rinex_nav.read(lines, "nav", notes, Dating(notes, None))
    return found


def chosen(*ephemerides):
    known = Ephemerides()
    for ephemeris in ephemerides:
        known.add(ephemeris)
    return known.choose(GALILEO.prn, START_S * 10**9)


@pytest.mark.parametrize("odd", ["0.731250482116-271", "*" * 19, "-1.#IND00000E+000", "nan"])
def test_an_odd_field_that_is_not_used_costs_nothing(odd):
    for orbit, places in UNUSED.items():
        assert read(orbit, dict.fromkeys(places, odd)) == read(orbit, {})
    assert read(GPS, {28: odd}).fit_hours == 4


def test_fortran_drops_the_letter_of_a_long_exponent():
    assert rinex_header.number(" -0.25-101") == -0.25e-101


def test_only_the_health_of_e1_counts_in_an_inav_record():
    healthy = [read(GALILEO, {SOURCE: INAV, HEALTH: 1 << bit}).healthy for bit in range(9)]
    assert healthy == [False] * 3 + [True] * 6


@pytest.mark.parametrize("later_s", [0, 600])
@pytest.mark.parametrize(("inav", "fnav"), [(390, 0), (0, 48)])
def test_fnav_decides_the_health_only_where_there_is_no_inav(inav, fnav, later_s):
    own = read(GALILEO, {SOURCE: INAV, HEALTH: inav})
    other = read(GALILEO._replace(toe_s=GALILEO.toe_s + later_s), {SOURCE: FNAV, HEALTH: fnav})
    assert chosen(own, other).healthy == chosen(other, own).healthy == (not inav)
    assert chosen(other).healthy == (not fnav)


def test_rtcm_1045_does_not_replace_1046():
    fields = GALILEO._asdict() | {"week": START_S // WEEK_S - 1024}
    fields |= dict.fromkeys(("toe", "toc"), GALILEO.toe_s % WEEK_S)
    both = [((kind, GALILEO.prn), fields | {"health": kind == 1046}) for kind in (1045, 1046)]
    for order in itertools.permutations(both):
        assert not chosen(*rtcm_orbits.ephemerides(dict(order), START_S * 10**9)).healthy


@pytest.mark.parametrize(
    ("count", "scale", "system", "warns"),
    [
        (4, "", "C", False),
        (4, "BDT", "M", False),
        (4, "BDS", "M", False),
        (18, "", "C", False),
        (18, "", "M", False),
        (3, "", "C", True),
        (4, "", "M", True),
        (4, "GPS", "C", True),
    ],
)
def test_a_leap_count_is_read_on_its_own_time_scale(count, scale, system, warns, run_on):
    line = f"{count:6}{'':18}{scale}", "LEAP SECONDS"
    nav = synthetic.rinex_nav(ORBITS, lines=[line], system=system)
    rows, err = run_on(synthetic.rinex_obs(EPOCHS), nav)
    assert rows[-1]["utc"][:19] == "2024-02-06T00:09:55"
    assert ("ahead of UTC" in err, "log1, line 2: the log puts" in err) == (warns, warns)


def test_beidou_announces_a_leap_second_in_its_own_weeks_and_days():
    of_beidou = rinex_header.leap_seconds("     3     4   573     6BDS", "", False)
    assert of_beidou == rinex_header.leap_seconds("    17    18  1929     7", "", False)
