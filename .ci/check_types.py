"""Runs mypy on the source, laid out as it is installed, and fails unless every file was checked.

mypy does not follow setuptools' `package-dir`: left alone, it passes after checking one folder.
"""

import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

root = Path(__file__).resolve().parent.parent
tree = root / "build" / "types"
shutil.rmtree(tree, ignore_errors=True)
folders = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
for package, folder in folders.items():
    shutil.copytree(root / folder, tree / package.replace(".", "/"))
expected = sum(len(list((root / folder).rglob("*.py"))) for folder in folders.values())

options = ["--config-file", root / "pyproject.toml", "--cache-dir", root / ".mypy_cache"]
command = [sys.executable, "-m", "mypy", *options, "spikefab"]
result = subprocess.run(command, cwd=tree, capture_output=True, text=True, check=False)
print(result.stdout + result.stderr, end="")
checked = re.search(r"(\d+) source files", result.stdout)
if not checked or int(checked[1]) != expected:
    sys.exit(f"mypy did not check all {expected} source files")
sys.exit(result.returncode)
