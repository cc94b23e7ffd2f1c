import io

import pandas as pd
import pytest

import ctbnkit as ck
from ctbnkit.io.inferred_states import infer_states

WIDE = "id,t,pain,X\n1,0,none,10\n1,1,mild,2.0\n2,0,Mild,NA\n2,1,,2\n"


def test_wide_and_long_tables_give_the_same_states():
    expected = {"pain": ("Mild", "none"), "X": (2, 10)}
    assert infer_states(io.StringIO(WIDE), subject="id", time="t") == expected
    long = pd.read_csv(io.StringIO(WIDE)).melt(["id", "t"], var_name="node")
    assert infer_states(long, subject="id", time="t") == expected


def test_a_column_of_measurements_is_no_node():
    with pytest.raises(ck.EvidenceError, match="'weight' takes 2,000 values"):
        infer_states(pd.DataFrame({"time": range(2000), "weight": range(2000)}))
