import pytest
from helpers import load, residual_text

from tsarm import InputError
from tsarm.formats import recording
from tsarm.gnss.notes import Notes
from tsarm.sim.receiver import Receiver

TEXT = residual_text(Receiver().take(3).epochs)
HEAD = TEXT.splitlines()[0] + "\n"


def by_line(change):
    return "".join(change(line.split(",")) + "\n" for line in TEXT.splitlines())


SAVED = {
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "no last newline": TEXT.rstrip().encode(),
    **{
        name: TEXT.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "legacy title": ("Messung Zürich, März\n\n" + TEXT).encode("cp1252"),
    "semicolons and decimal commas": TEXT.replace(",", ";").replace(".", ",").encode(),
    "tabs": TEXT.replace(",", "\t").encode(),
    "upper case": TEXT.upper().encode(),
    "reversed columns": by_line(lambda cells: ",".join(reversed(cells))).encode(),
    "quoted": by_line(lambda cells: ",".join(f'"{cell}"' for cell in cells)).encode(),
    "padded": by_line(" , ".join).encode(),
    "extra column": by_line(lambda cells: ",".join(["note", *cells])).encode(),
    "blank rows": TEXT.replace("\n", "\n\n,,,,,\n").encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_however_it_was_saved_it_reads_the_same(how, tmp_path):
    (tmp_path / "clean").write_text(TEXT)
    (tmp_path / "saved").write_bytes(SAVED[how])
    assert list(load(tmp_path / "saved")) == list(load(tmp_path / "clean")) != []


def test_time_keeps_its_nanoseconds_and_doppler_may_be_missing(tmp_path):
    (tmp_path / "in").write_text(HEAD + "1400000000.000000001,G01,5,2,,\n1400000001,,,,,\n")
    first, second = load(tmp_path / "in")
    assert first[:3] == (1_400_000_000_000_000_001, [(5.0, 2.0, None, None)], 18)
    assert second.residuals == []


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,G01,inf,2,,", "bias_m is inf"),
        ("1,G01,5,0,,", "bias_sigma_m is 0.0"),
        ("1,G01,5,2,inf,1", "drift_mps is inf"),
        ("1,G01,5,2,3,", "drift_sigma_mps is ''"),
        ("1,G01,five,2,,", "bias_m is 'five'"),
        ("noon,G01,5,2,,", "time_s is 'noon'"),
        ("1e999999999,G01,5,2,,", "time_s is"),
        ("1,G01,5,5,2,0,3,1", "8 fields"),
        ("1,G01", "2 fields"),
        ("x" * 70_000, "longer than"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_row_is_named_by_its_line(row, message, tmp_path):
    (tmp_path / "in").write_text(f"{HEAD}0,G01,5,2,,\n{row}\n")
    with pytest.raises(InputError, match=f"in, line 3: .*{message}"):
        load(tmp_path / "in")


def test_a_cut_last_row_and_a_repeated_one_are_counted(tmp_path):
    (tmp_path / "in").write_text(HEAD + "0,G01,5,2,,\n0,G01,5,2,,\n1,G01,5")
    notes = Notes()
    (batch,) = recording.Recording([tmp_path / "in"], notes)
    assert (len(batch.residuals), sum(notes.skipped.values())) == (1, 2)
