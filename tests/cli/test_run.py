import io

import numpy as np
import pytest
from helpers import attacked, column, load, read_csv, residual_text
from scipy.io import savemat

from tsarm.formats import matlab
from tsarm.formats.output_csv import HEADER
from tsarm.sim.injector import Injector
from tsarm.sim.receiver import Receiver
from tsarm.sim.scenarios import parse


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "residuals.csv"
    path.write_text(residual_text(Receiver().take(80).epochs))
    return path


def test_writes_a_row_for_each_epoch(cli, log, tmp_path):
    status, out, err = cli("run", log, "--out", tmp_path / "out.csv", "--fail-on-attack")
    assert (status, err) == (0, "")
    assert "No attack seen" in out
    assert (tmp_path / "out.csv").read_text().startswith(HEADER)
    rows = read_csv(tmp_path / "out.csv")
    assert [row["time_s"] for row in rows] == [str(1_400_000_000 + n) for n in range(80)]
    utc = np.datetime64(rows[0]["utc"].removesuffix("Z"), "ns")
    early_ns = (np.datetime64("2024-05-17T16:53:02", "ns") - utc).astype(int)
    assert early_ns == pytest.approx(float(rows[0]["bias_ns"]), abs=0.501)


def test_an_injected_attack_is_listed_and_can_fail_the_run(cli, log):
    status, out, _ = cli(
        "run", log, "--attack", "type1:size_m=-9000,onset_s=40", "--fail-on-attack"
    )
    assert status == 3
    assert out.splitlines()[-3].split()[:4] == ["2024-05-17T16:53:42Z", "still", "on", "step"]


def test_csv_on_standard_output_is_only_csv(cli, log):
    _, out, err = cli("run", log, "--out", "-")
    assert len(out.splitlines()) == 81
    assert "80 epochs" in err


def test_rows_before_bad_input_are_kept(cli, log, tmp_path):
    log.write_text(log.read_text() + "5,G01,1,1,,\n")
    status, _, err = cli("run", log, "--out", tmp_path / "out.csv")
    assert status == 2
    assert f"{log}, line {len(log.read_text().splitlines())}: time runs backwards" in err
    assert len(read_csv(tmp_path / "out.csv")) == 80


@pytest.mark.parametrize(
    "content", ["", "hello\n", "time_s,sv,bias_m,bias_sigma_m\n", "MATLAB 5.0 MAT-file"]
)
def test_a_run_that_produces_nothing_destroys_nothing(content, cli, tmp_path):
    (tmp_path / "in").write_text(content)
    (tmp_path / "out.csv").write_text("earlier")
    status, _, err = cli("run", tmp_path / "in", "--out", tmp_path / "out.csv")
    assert status == 2
    assert str(tmp_path / "in") in err
    assert (tmp_path / "out.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--window", "2"], "window must be"),
        (["--profile", "paper", "--lag", "50"], "lag must be"),
        (["--lag", "5"], "--profile paper"),
        (["--attack", "type9"], "choose from"),
        (["--attack", "type1:size=3"], "no setting 'size'"),
        (["--attack", "type1:size_m=big"], "not a number"),
        (["--attack", "type1:size_m=nan"], "size_m must be"),
        (["--attack", "authors"], "SatState.mat"),
        (["missing.csv"], "missing.csv: No such file"),
    ],
)
def test_bad_usage_exits_2(options, message, cli, log):
    status, _, err = cli("run", log, *options)
    assert status == 2
    assert message in err


def test_will_not_write_over_its_input(cli, log):
    before = log.read_text()
    assert cli("run", log, "--out", log)[0] == 2
    assert log.read_text() == before


def test_mat_file_and_its_residual_csv_are_one_recording(data):
    mat, text = load(data / "utsa" / "SatState.mat"), load(data / "utsa" / "residuals.csv")
    assert mat.headers.tolist() == text.headers.tolist()
    for name in mat.residuals.dtype.names:
        assert mat.residuals[name] == pytest.approx(text.residuals[name], abs=1e-3)
    offsets = read_csv(data / "utsa" / "authors-attack.csv")
    spoofed = load(data / "utsa" / "SatState.mat", authors_attack=True)
    for name, key in zip(("bias_m", "drift_mps"), list(offsets[0])[1:], strict=True):
        added = spoofed.residuals[name] - mat.residuals[name]
        assert added == pytest.approx(column(offsets, key)[mat._owner], rel=1e-4, abs=1e-3)


def test_type2_is_seeded_consistent_and_within_the_papers_limits():
    epochs = Receiver().take(300).epochs
    offset, rate = Injector(parse("type2:seed=1")).apply(epochs)[1].T
    assert np.flatnonzero(offset)[0] == 30
    assert np.diff(offset) == pytest.approx(rate[1:])
    assert rate.max() == 400
    assert abs(np.diff(rate)).max() <= 5
    in_parts = Injector(parse("type2:seed=1"))
    assert np.r_[in_parts.apply(epochs[:77])[1], in_parts.apply(epochs[77:])[1]][
        :, 0
    ] == pytest.approx(offset)
    assert (Injector(parse("type2:seed=2")).apply(epochs)[1][:, 0] != offset).any()
    only = attacked(epochs, "type2:ranges_only")
    assert (only.residuals["drift_mps"] == epochs.residuals["drift_mps"]).all()


def test_demo_needs_no_data_and_protects(cli, tmp_path):
    status, out, _ = cli("demo", "--out", tmp_path)
    assert status == 0
    for line in (line for line in out.splitlines() if line.startswith("Type")):
        unprotected, protected = (
            float(part.split(" m)")[0].replace(",", "")) for part in line.split("(")[2:4]
        )
        assert protected < unprotected / 10
    assert out.count("\nType") == 2
    assert len(read_csv(tmp_path / "type2.csv")) == 180


@pytest.mark.parametrize("packed", [False, True])
def test_the_matlab_reader_agrees_with_scipys_writer(packed):
    cells = np.empty((1, 2), object)
    cells[0] = [np.arange(6.0).reshape(2, 3), np.array([[7]], np.uint8)]
    savemat(
        file := io.BytesIO(), {"cells": cells, "a": np.eye(2), "words": "hi"}, do_compression=packed
    )
    found = {
        name: [m.tolist() for m in value]
        for name, value in matlab.variables(file.getvalue()).items()
    }
    assert found == {"cells": [[[0, 1, 2], [3, 4, 5]], [[7]]], "a": [[[1, 0], [0, 1]]], "words": []}
