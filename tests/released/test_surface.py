"""A program written against a release keeps working."""

import pytest

from tests.released import surface


@pytest.mark.usefixtures("unrendered")
@pytest.mark.parametrize("name", surface.SECTIONS)
def test_nothing_released_is_gone(name, tmp_path):
    lines = surface.RELEASED.read_text().splitlines()
    released = {line for line in lines if line.startswith(f"{name}: ")}
    assert released
    assert sorted(released - surface.section(name, tmp_path)) == []
