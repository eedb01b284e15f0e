"""Print the lowest versions that pyproject.toml allows at run time, as pip constraints."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["postgres"] + extras["openmdao"]:
    found = re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement)
    if not found:
        raise SystemExit(f"{requirement} names no lowest version")
    print(f"{found[1]}=={found[2]}")
