import subprocess
import sys
from importlib import import_module
from inspect import getmodulename
from pathlib import Path

from benchmarks.__main__ import NAMES
from benchmarks.harness import Row

ROOT = Path(__file__).parent.parent


def test_the_command_knows_every_benchmark():
    modules = {getmodulename(path) for path in (ROOT / "benchmarks").glob("*.py")}
    assert {name for name in modules if hasattr(import_module(f"benchmarks.{name}"), "measure")} == set(NAMES)
    refused = subprocess.run([sys.executable, "-m", "benchmarks", "sped"], capture_output=True, text=True, cwd=ROOT)
    assert refused.returncode == 2 and "whole_brain" in refused.stderr


def test_a_row_leaves_out_what_was_not_measured():
    assert str(Row("Solve", 0.12345, note="fast")) == "| Solve | mrsi-recon | 0.123 |  |  | fast |"
