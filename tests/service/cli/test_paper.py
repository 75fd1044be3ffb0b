"""`echodrive paper`: what it writes and prints, and what it leaves alone."""

import csv
import subprocess
import sys

import pytest

from pulses import InputError
from pulses.studies.paper import trains
from service.cli import paper
from service.cli.paper_folder import RECORD, OutputFolder

PARTS = [*(f"figure-{number}" for number in range(2, 8)), "table-1"]
FILES = {RECORD, "comparison.csv", "warnings.csv", *(f"{part}.{kind}" for part in PARTS for kind in ("png", "csv"))}


def table(file):
    return list(csv.DictReader(file.read_text("utf-8").splitlines()))


@pytest.mark.extras
def test_every_part_is_plotted_saved_and_printed(tmp_path, monkeypatch):
    short = tuple(row._replace(echoes=2) for row in trains.ROWS)
    monkeypatch.setitem(paper.PARTS, "table-1", ("Short trains", lambda: trains.cpmg_trains(short)))
    folder, said = tmp_path / "new" / "folder", []
    paper.run_paper(folder, said.append)
    assert {file.name for file in folder.iterdir()} == FILES
    assert all((folder / f"{part}.png").read_bytes().startswith(b"\x89PNG") for part in PARTS)
    assert max(float(row["x"]) for row in table(folder / "figure-2.csv")) == pytest.approx(3.3143, rel=1e-4)
    compared = table(folder / "comparison.csv")
    assert {row["part"] for row in compared} == set(PARTS)
    for row in compared:
        assert any(row["quantity"] in line and f"{float(row['ours']):.5g}" in line for line in said)
    assert any("Back-action" in row["warning"] for row in table(folder / "warnings.csv"))


def test_a_file_in_the_way_stops_it_before_anything_is_done(tmp_path):
    (tmp_path / "table-1.csv").write_text("mine")
    with pytest.raises(InputError, match=r"table-1\.csv"):
        paper.run_paper(tmp_path, pytest.fail)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"table-1.csv": "mine"}


def test_its_own_files_are_replaced_until_someone_changes_them(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for content in (b"first", b"second"):
        OutputFolder(tmp_path, ["a.csv"]).write("a.csv", content)
    assert (tmp_path / "a.csv").read_bytes() == b"second"
    output = OutputFolder(tmp_path, ["a.csv"])
    (tmp_path / "a.csv").write_text("edited")
    for attempt in (lambda: output.write("a.csv", b"third"), lambda: OutputFolder(tmp_path, ["a.csv"])):
        with pytest.raises(InputError, match="changed since"):
            attempt()
    assert [(tmp_path / name).read_text() for name in ("a.csv", "notes.txt")] == ["edited", "mine"]


@pytest.mark.parametrize("content", ["mine", "{}", "[1]"])
def test_a_record_that_is_not_its_own_is_kept(tmp_path, content):
    (tmp_path / RECORD).write_text(content)
    with pytest.raises(InputError, match=RECORD):
        OutputFolder(tmp_path, [])
    assert (tmp_path / RECORD).read_text() == content


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="name another folder"):
        paper.run_paper(tmp_path / "file", pytest.fail)


@pytest.mark.long
def test_importing_the_command_does_not_load_matplotlib():
    code = "import sys, service.cli.paper; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.long
def test_the_whole_run(tmp_path):
    paper.run_paper(tmp_path, print)
    assert {file.name for file in tmp_path.iterdir()} == FILES
    ours = {row["quantity"]: float(row["ours"]) for row in table(tmp_path / "comparison.csv")}
    # With nearly perfect pulses, a train's SNR goes as the root of the echoes that fit into T2.
    assert ours["bump 1 us: SNR / ideal, 240 echoes"] == pytest.approx((13 / 36.9) ** 0.5, rel=0.03)
