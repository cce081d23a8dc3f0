import errno
import shutil
import threading

import numpy as np
import pytest
import synthetic
from serving import in_odd_pieces, wait_for

from tsarm.model.errors import InputError
from tsarm.service.outputs import recorder
from tsarm.service.outputs.recorder import PHASE, RECEIVER, Recorder, readable

LIMIT = 100_000


def frame(number):
    return synthetic.ubx_frame(b"\x0a\x04", f"<{number}>".encode().ljust(192))


def feed(to, numbers):
    for number in numbers:
        to.keep(RECEIVER, frame(number))


def kept(folder, kind=RECEIVER):
    return b"".join(path.read_bytes() for path in sorted(folder.glob(f"*.{kind}")))


def holds(folder, numbers):
    return b"".join(map(frame, numbers)) in kept(folder)


def test_every_byte_is_kept_and_a_phase_is_cut_only_between_lines(tmp_path):
    record, noise = Recorder(tmp_path, LIMIT), np.random.default_rng(0).bytes(9000)
    content = b"".join(map(frame, range(100))) + noise
    lines = b"".join(b"%d.000000001 chA\r\n" % n for n in range(1000))
    in_odd_pieces(content, lambda piece: record.keep(RECEIVER, piece))
    in_odd_pieces(lines, lambda piece: record.keep(PHASE, piece))
    record.finish()
    assert (kept(tmp_path), kept(tmp_path, PHASE)) == (content, lines)
    assert {path.read_bytes()[-1:] for path in tmp_path.glob("*.phase")} <= {b"\n", b"\r"}
    assert all(b"\xb5\x62" in path.read_bytes() for path in readable([*tmp_path.iterdir()], False))


def test_the_onset_goes_last_across_restarts_and_no_other_file_goes(tmp_path):
    others = ["notes.txt", "tsarm-00000001-20200101T000000Z-0123abcd.gnss"]
    for name in others:
        (tmp_path / name).write_bytes(bytes(LIMIT))
    record = Recorder(tmp_path, LIMIT)
    feed(record, range(1000))
    record.note_onset()
    feed(record, range(1000, 1100))
    record.finish()
    others.append(shutil.copy(first := min(tmp_path.glob("*-onset.*")), f"{first}.mine"))
    record = Recorder(tmp_path, LIMIT)
    feed(record, range(1100, 3000))
    record.finish()
    assert (holds(tmp_path, range(993, 1014)), holds(tmp_path, range(2600, 3000))) == (True, True)
    for name in others:
        (tmp_path / name).unlink()
    assert 0.9 * LIMIT < len(kept(tmp_path)) <= LIMIT


def test_with_the_limit_full_of_onsets_the_next_one_still_has_its_lead_up(tmp_path):
    record = Recorder(tmp_path, LIMIT)
    for onset in range(100, 4000, 100):
        feed(record, range(onset - 100, onset))
        record.note_onset()
    record.finish()
    assert (holds(tmp_path, range(3893, 3900)), holds(tmp_path, [100])) == (True, False)
    assert len(kept(tmp_path)) <= LIMIT


def test_it_leaves_room_on_the_disk_keeps_the_onset_and_carries_on_later(tmp_path, monkeypatch):
    record, usage = Recorder(tmp_path, LIMIT), shutil.disk_usage(tmp_path)
    feed(record, range(100))
    record.note_onset()
    feed(record, range(100, 200))
    wait_for(lambda: holds(tmp_path, [199]), "the writer")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1_000_000))
    feed(record, [200])
    assert "nearly full" in wait_for(lambda: record.fault, "the fault")
    assert [holds(tmp_path, [n]) for n in (0, 100, 200)] == [False, True, False]
    monkeypatch.undo()
    feed(record, range(201, 210))
    record.finish()
    assert (holds(tmp_path, range(202, 210)), record.fault) == (True, "")


def test_a_disk_that_hangs_holds_nothing_up_and_little_waits(tmp_path, monkeypatch):
    record, freed = Recorder(tmp_path, LIMIT), threading.Event()

    def hang(_):
        freed.wait()
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(shutil, "disk_usage", hang)
    monkeypatch.setattr(recorder, "_MOST_WAITING_BYTES", 10_000)
    feed(record, range(1000))
    assert (record._jobs.qsize() < 60, "too slow" in record.fault) == (True, True)
    freed.set()
    record.finish()


def test_one_service_has_the_folder_and_may_lose_it_meanwhile(tmp_path):
    record = Recorder(folder := tmp_path / "record", LIMIT)
    with pytest.raises(InputError, match="another service"):
        Recorder(folder, LIMIT)
    feed(record, [0])
    wait_for(lambda: holds(folder, [0]), "the writer")
    shutil.rmtree(folder)
    feed(record, range(1, 10))
    record.finish()
    assert holds(folder, range(3, 10))
