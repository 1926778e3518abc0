import ast
import re
from pathlib import Path

import convhawkes
from convhawkes.core import memory


def test_every_remedy_names_code_that_exists():
    package = Path(convhawkes.__file__).parent
    places = [
        f"{file.relative_to(package).as_posix()}:{node.name}"
        for file in package.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.FunctionDef)
    ]
    for patterns in memory._REMEDIES:
        for pattern in re.split(r"\|(?![^(]*\))", patterns):
            assert any(re.search(pattern, place) for place in places), pattern
