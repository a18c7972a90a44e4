import argparse
import subprocess
import sys
from pathlib import Path


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("suite", help="run the asv suite in this environment")
    table = commands.add_parser("table", help="compare with other solvers, and check the targets")
    table.add_argument("--figure", default="scaling.png", help="where to draw time and memory")
    table.add_argument("sections", nargs="*", help="some of the sections; the default is all")
    options = parser.parse_args()
    if options.command == "table":
        from .table import run

        return run(options.sections, options.figure)
    asv = [sys.executable, "-m", "asv"]
    config = ["--config", str(Path(__file__).with_name("asv.conf.json"))]
    subprocess.run([*asv, "machine", "--yes", *config], check=True, stdout=subprocess.DEVNULL)
    return subprocess.run([*asv, "run", "--python=same", "--show-stderr", *config]).returncode


if __name__ == "__main__":
    sys.exit(main())
