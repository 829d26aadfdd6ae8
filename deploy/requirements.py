"""Print the packages that drao needs to run, or with `build`, to be built."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
if sys.argv[1:] == ["build"]:
    print(*project["build-system"]["requires"], sep="\n")
else:
    print(*project["project"]["dependencies"], sep="\n")
