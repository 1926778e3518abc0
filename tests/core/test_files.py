import pandas as pd
import pytest

from convhawkes.core.files import write_csv


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_labels_stay_text_and_gaps_stay_empty(tmp_path, dtype):
    labels = pd.Series(["=1+1", None, "-2.5", "@a", "=1+1"], [9, 7, 5, 3, 1], dtype)
    write_csv(tmp_path / "t.csv", pd.DataFrame({"+name": labels, "none": None}))
    lines = (tmp_path / "t.csv").read_text().split()
    assert lines == ["'+name,none", "'=1+1,", ",", "-2.5,", "'@a,", "'=1+1,"]
