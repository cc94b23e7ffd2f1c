"""Wrong or ambiguous input is named, and nothing but our own errors comes out."""

import contextlib
import io

import pandas as pd
import pytest
from evidence_examples import FLIP, clinic, read
from hypothesis import given, settings
from hypothesis import strategies as st

import ctbnkit as ck

LONG = "subject,time,node,value,until,entered\n"
IMPOSSIBLE = [
    ("p,1,grade,1\np,1,grade,2", "rows 2 and 3, subject 'p': 'grade' is given as '1' and '2' at time 1"),
    (
        "p,0,grade,1,5\np,2,grade,2|3",
        "rows 2 and 3, subject 'p': 'grade' is given as '1' and '2|3' at time 2",
    ),
    ("p,0,grade,1,2\np,2,grade,1,,yes", "rows 2 and 3, subject 'p': 'grade' enters '1' at time 2, but was"),
    ("p,1,health,dead\n\np,2,health,ill", "rows 2 and 4, subject 'p': 'health' leaves the absorbing state"),
    ("p,1,health,ill\np,2,health,well", "'well' at time 2, but no rates lead there from 'ill'"),
    (
        "p,0,grade,1,2\np,2,grade,3",
        "rows 2 and 3, subject 'p': 'grade' is in 1 and then jumps to 3 at time 2",
    ),
    ("p,0,grade,1\np,2,health,well,,1", "row 3, subject 'p': 'health' enters 'well' at time 2, but no rate"),
]
WRONG = [
    ("p,0,helth,ill", "row 2, subject 'p': the network has no node 'helth'. Did you mean 'health'?"),
    ("p,0,health,il", "row 2, subject 'p': 'health' has no state 'il'. Did you mean 'ill'?"),
    ("p,0,grade,1|4", "'grade' has no state '4'"),
    ("p,0,,ill", "row 2, subject 'p': the value 'ill' has no node"),
    ("p,0,health,,,true", "is marked entered, but the row has no value"),
    ("p,0,test,poss", "row 2, subject 'p', node 'test': it has no value 'poss'. Did you mean 'pos'?"),
    ("p,0,weight,70 kg", "node 'weight': '70 kg' is not a number"),
    ("p,0,weight,inf", "'inf' is not a finite number"),
    ("p,0,weight,70,3", "a measurement is of one instant"),
    ("p,0,cells,2.5", "'2.5' is not a count"),
    ("p,0,cells,-1", "'-1' is not a count"),
    ("p,0,visit,3", "'visit' is an events node"),
    ("p,0,visit,,2\np,3,visit", "row 3, subject 'p': the event of 'visit' at time 3 lies outside"),
    ("p,5,grade,1,3", "row 2, subject 'p': until is 3, before the row's time, 5"),
    ("p,0,grade,1\np,,grade,1", "row 3, column time: the time is missing"),
    ("p,1_0,grade,1", "row 2, column time: '1_0' is not a number"),
    ("p,0,grade,1,soon", "row 2, column until: 'soon' is not a number"),
    ('p,"1,234",grade,1', "'1,234' could be 1234 or 1.234"),
    ('p,"1,5",grade,1\np,2.5,grade,1', "'1,5' has a comma, and other numbers have a decimal point"),
    ("p,0,grade,1,,maybe", "row 2, column entered: 'maybe' is neither true nor false"),
    (",0,grade,1", "row 2, column subject: the subject is missing"),
    ("1,0,grade,1\nNA,0,grade,1", "row 3, column subject: the subject is missing"),
    ("p,0,grade,1\np,1,5,grade,1,,x", "row 3: it has more cells than the header"),
    ("p,0,grade,1\n" * 150 + "p,0,grade,1,,,,,,x", "row 152: it has more cells than the header"),
    ('p,0,grade,1\np,1,"grade,1\np,2,grade,1', "row 3: a quotation mark is never closed"),
    ("", "has no rows"),
]


@pytest.mark.parametrize(("rows", "message"), IMPOSSIBLE + WRONG, ids=lambda text: text[:30])
def test_faulty_rows_are_named(rows, message, tmp_path):
    path = tmp_path / "visits.csv"
    path.write_text(LONG + rows)
    with pytest.raises(ck.EvidenceError) as caught:
        ck.read_evidence(path, clinic())
    assert str(caught.value).startswith(str(path))
    assert message in str(caught.value)
    assert isinstance(caught.value, ck.ImpossibleEvidence) == ((rows, message) in IMPOSSIBLE)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("time,grade 0,1 5,2", {"end": 4}, "row 3: time 5 is after the window's end, 4. Move end="),
        ("time,grade 0,1 5,2", {"start": 1}, "row 2: time 0 is before the window's start, 1"),
        ("time,grade", {"start": 2, "end": 1}, "end is before start"),
        ("time,grade 0,1", {"end": float("inf")}, "not a finite number"),
        ("times,grade 0,1", {}, "no column 'time'.*time=.*Did you mean 'times'"),
        ("time,grade 0,1", {"subject": "id"}, "no column 'id'"),
        ("time,grade,Grade 0,1,2", {}, "two columns called 'grade'"),
        ("time,time,grade 0,1,2", {}, "two columns called 'time'"),
        ("time,grades 0,1", {}, "'grades' is no node. Did you mean 'grade'"),
        ("time,node,state 0,grade,1", {}, "no column 'value'"),
        ("0,grade,1 1,grade,2", {}, "add a header"),
        ("time;grade 0,5;1 1.234;2", {}, "could be 1234 or 1.234"),
        ("time,grade 0,1", {"entered": {"grade": [4]}}, "entered: 'grade' has no state '4'"),
        ("time,grade 0,1", {"entered": ["dead"]}, "give states by node"),
        ("time,grade 0,1", {"continuous": ["weight"]}, "continuous: there is no process node 'weight'"),
        ("time,grade 0,1", {"separate_ties": True}, "small positive time"),
    ],
)
def test_faulty_columns_and_options_are_named(table, options, message):
    with pytest.raises(ck.EvidenceError, match=message):
        read(table, **options)


def test_several_faults_are_reported_at_once():
    with pytest.raises(ck.EvidenceError) as caught:
        read("time,grade " + " ".join(f"{n},{n}" for n in range(4, 20)))
    assert str(caught.value).count("has no state") == 5


def test_what_the_initial_distribution_or_a_measurement_rules_out():
    network = ck.mjp([[-1, 1], [0, 0]], states=["new", "worn"], initial="worn")
    network.add_observation("seen", ck.Categorical([0, 1], weight="value"), ["state"])
    with pytest.raises(ck.ImpossibleEvidence, match=r"row 2: 'state' is in 'new'.*initial distribution"):
        read("time,state 3,new", network, start=0)
    with pytest.raises(ck.ImpossibleEvidence, match="row 3: 'seen' cannot be '0'"):
        read("time,seen 0,1 1,0", network)
    with pytest.raises(ck.ImpossibleEvidence, match="rate is always 0"):
        read("time 1", ck.mmpp(FLIP, [0, 0]))


@pytest.mark.parametrize(
    "name", ["missing.csv", "bad.xlsx", "bad.parquet", "bad.csv.gz", "bad.xls", "empty.csv"]
)
def test_unreadable_files(name, tmp_path):
    if name != "missing.csv":
        (tmp_path / name).write_bytes(b"" if name == "empty.csv" else b"\x1f\x8b\x00\x01")
    with pytest.raises(ck.EvidenceError, match=name):
        ck.read_evidence(tmp_path / name, clinic())


NETWORK = clinic()
SPELLINGS = (
    "|subject|time|node|value|until|entered|grade|health|weight|cells|test|visit|0|1|2|3|-1|1.5|1,5|1e308|"
    '-1e308|1e-320|inf|nan|NA|true|ill|dead|pos|"|#|2024-01-02|0001-01-01|1/2/2024|2024-01-02T03:04Z|３|²| '
)
WORDS = st.sampled_from(SPELLINGS.split("|"))
CELLS = WORDS | st.builds("{}|{}".format, WORDS, WORDS) | st.text(max_size=3)
HEADERS = st.sampled_from([LONG.strip().split(","), ["time", "grade", "weight", "visit"], ["time"]])
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "continuous": st.just(True),
        "time_unit": st.just("days"),
        "end": WORDS,
        "separate_ties": st.just(0.1),
        "entered": st.just({"grade": [2]}),
    },
)
FUZZ = settings(derandomize=True, max_examples=250, deadline=None, database=None)


@pytest.mark.filterwarnings("ignore:.*not used", "error::RuntimeWarning")
@FUZZ
@given(
    HEADERS | st.lists(CELLS),
    st.lists(st.lists(CELLS, max_size=6), max_size=4),
    st.sampled_from(",;\t"),
    OPTIONS,
)
def test_any_text_gives_evidence_or_our_error(header, rows, separator, options):
    text = "\n".join(separator.join(row) for row in [header, *rows])
    with contextlib.suppress(ck.EvidenceError):
        evidence = ck.read_evidence(io.StringIO(text), NETWORK, **options)
        assert len(evidence.to_frame()) >= len(evidence.subjects)


OBJECTS = st.sampled_from(
    [None, pd.NA, pd.NaT, True, 10**400, 1j, [1], b"1", pd.Timestamp(0), pd.Timedelta(1)]
)
ODD = WORDS | OBJECTS | st.floats()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@FUZZ
@given(st.data(), OPTIONS)
def test_any_cell_in_a_sound_table_gives_evidence_or_our_error(data, options):
    rows = [
        ["p", 0, "grade", 1, 1, None],
        ["p", 2, "health", "ill", None, True],
        ["p", 2, "grade", 2, None, None],
        ["q", 1, "weight", 3.5, None, None],
        ["q", 1, "cells", 3, None, None],
        ["q", 3, "visit", None, None, None],
    ]
    for _ in range(data.draw(st.integers(1, 2))):
        rows[data.draw(st.integers(0, 5))][data.draw(st.integers(0, 5))] = data.draw(ODD)
    frame = pd.DataFrame(rows, columns=LONG.strip().split(","), dtype=object)
    with contextlib.suppress(ck.EvidenceError):
        evidence = ck.read_evidence(frame, NETWORK, **options)
        assert (evidence.start <= evidence.end).all()
