import openpyxl
import pandas as pd
import pytest
from evidence_examples import assert_same

import ctbnkit as ck
from ctbnkit.io.output import write_table

LABELS = pd.DataFrame({"=name": ["=1+1", "+", "-x", "@a", -1], "mean": [-1.5, 2, 3, 4, 5]})


def test_labels_stay_text_and_numbers_stay_numbers_in_csv(tmp_path):
    write_table(LABELS, tmp_path / "out.csv")
    lines = (tmp_path / "out.csv").read_text().split()
    assert lines == ["'=name,mean", "'=1+1,-1.5", "'+,2.0", "'-x,3.0", "'@a,4.0", "-1,5.0"]


def test_labels_stay_text_and_numbers_stay_numbers_in_a_sheet(tmp_path):
    write_table(LABELS, tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert [cell.value for cell in sheet["A"]] == ["=name", *LABELS["=name"]]
    assert "".join(cell.data_type for cell in sheet["A"] + sheet["B"]) == "sssssn" + "snnnnn"


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.tsv.gz", "a.xlsx", "a.parquet"])
def test_written_evidence_reads_back(name, tmp_path):
    network = ck.mjp([[0, 1, 1], [1, 0, 1], [1, 1, 0]], states=["-", "+", 3])
    times = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-03"], utc=True)
    frame = pd.DataFrame({"subject": "=a", "time": times, "state": ["-", "-|+", 3]})
    evidence = ck.read_evidence(frame, network, time_unit="days")
    write_table(evidence.to_frame(), tmp_path / name)
    assert_same(ck.read_evidence(tmp_path / name, network, time_unit="days"), evidence)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    class Unprintable:
        def __str__(self):
            raise RuntimeError

    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(RuntimeError):
        write_table(pd.DataFrame({"label": ["fine", Unprintable()]}), tmp_path / "out.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
