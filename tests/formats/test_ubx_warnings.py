"""Each version of the messages in which a u-blox tells of jamming and spoofing."""

import io

import pytest
import synthetic
from synthetic_clock import sec_sig

from tsarm.formats.binary import Decoder
from tsarm.gnss.notes import Notes


def read(content, notes):
    return [
        (w.of_spoofing, w.level) for w in Decoder(notes, None).read(io.BytesIO(content).read, "")
    ]


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize(("spoofing", "jamming"), [(1, 2), (3, 1), (2, None), (None, 2)])
def test_sec_sig_is_read_in_every_version(version, spoofing, jamming):
    found = read(sec_sig(version, spoofing, jamming), notes := Notes())
    assert (found, notes.warnings) == ([(True, spoofing or 0), (False, jamming or 0)], {})


@pytest.mark.parametrize(("kind", "name"), [(b"\x27\x09", "SEC-SIG"), (b"\x0a\x38", "MON-RF")])
def test_an_unknown_version_is_said_once_and_not_used(kind, name):
    said = []
    assert read(synthetic.ubx_frame(kind, b"\x04" + b"\xff" * 27) * 3, Notes(said.append)) == []
    assert [f"UBX-{name} version 4" in message for message in said] == [True]
