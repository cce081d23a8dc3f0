import json
import re
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

import tsarm
from tsarm import Epoch, Epochs, InputError, Residual, Settings, Spec
from tsarm.codegen.manifest import Manifest
from tsarm.model.oscillator import TCXO
from tsarm.service.outputs.history import History
from tsarm.service.storage.snapshot import Snapshot

STORED = Path(__file__).parent / "stored"
TRACKERS = ["Tracker", "PhaseTracker", "ReferenceTracker"]


@pytest.mark.parametrize(
    "right", [Settings(), Spec(), TCXO], ids=lambda right: type(right).__name__
)
@pytest.mark.parametrize("wrong", ["3", b"3", [3], {}, np.ones(2), 1j])
def test_a_field_of_a_wrong_type_is_named(right, wrong):
    for field in fields(right):
        with pytest.raises(InputError, match=field.name):
            replace(right, **{field.name: wrong})


@pytest.mark.parametrize("kind", [Settings, Spec])
def test_an_oscillators_name_gets_the_mend(kind):
    with pytest.raises(InputError, match=r"load_oscillator\('ocxo'\)"):
        kind(oscillator="ocxo")


@pytest.mark.parametrize("name", TRACKERS)
def test_process_takes_any_iterable_of_epochs_and_names_anything_else(name):
    kind = getattr(tsarm, name)
    epochs = [Epoch(n * 10**9, [Residual(60.0 * n, 3.0)]) for n in range(4)]
    expected = kind().process(Epochs.of(epochs)).tolist()
    assert kind().process(epochs).tolist() == kind().process(iter(epochs)).tolist() == expected
    assert (len(expected), len(kind().process([]))) == (4, 0)
    wrong_inside = [Epoch("1")], [Epoch(1, 5)], [Epoch(1, [5.0])], [Epoch(1, [Residual("a", 1)])]
    for wrong in (None, epochs[0], "log.ubx", [1.0], [Epochs.of(epochs)], *wrong_inside):
        with pytest.raises(InputError, match="must be"):
            kind().process(wrong)
    with pytest.raises(InputError, match="settings must be"):
        kind("tcxo")


@pytest.mark.parametrize("version", ["3", "1", True, 0, 1.5, [1]])
def test_a_version_that_is_no_version_is_named_in_every_file(version, cli, tmp_path, caplog):
    reason = f"version must be .*, not {re.escape(repr(version))}"

    def stored(name):
        return json.dumps(json.loads((STORED / name).read_text()) | {"version": version})

    (toml := tmp_path / "a.toml").write_text(f"version = {json.dumps(version)}\n")
    (tmp_path / "manifest.json").write_text(stored("manifest-1.json"))
    for read, given in (
        (tsarm.load_oscillator, toml),
        (Manifest.read, tmp_path),
        (Snapshot.parse, stored("snapshot-3.json")),
    ):
        with pytest.raises(InputError, match=reason):
            read(given)
    status, _, said = cli("serve", "--config", toml)
    assert (status, bool(re.search(reason, said))) == (2, True)
    (path := tmp_path / "history").write_text(
        json.dumps({"format": "tsarm-history", "version": version})
    )
    History(path)
    assert re.search(f"{reason}; it is set aside", caplog.text)
