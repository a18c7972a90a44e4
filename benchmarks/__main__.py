"""Run sections of the benchmark, and print each as a Markdown table."""

import argparse
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from .sections import PUBLISHED, SECTIONS, draw

DOCS = Path(__file__).parents[1] / "docs"


def main():
    about = {name: section.__doc__ for name, section in SECTIONS.items()}
    about["figure"] = "Time and memory against the samples, drawn in scaling.png."
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog="\n".join(f"{name:15}{text}" for name, text in about.items()),
    )
    parser.add_argument(
        "sections", nargs="*", help='by default, the tables of the manual; "suite" runs asv instead'
    )
    parser.add_argument("--write", action="store_true", help="also put the results in the docs")
    options = parser.parse_args()
    if options.sections == ["suite"]:
        return run_asv()
    if unknown := set(options.sections) - set(about):
        parser.error(f"there is no section {unknown.pop()}: choose from {', '.join(about)}")
    for name in options.sections or PUBLISHED:
        print(f"{about[name]}\n", flush=True)
        if name == "figure":
            draw(DOCS / "scaling.png" if options.write else "scaling.png")
            continue
        table = markdown(*SECTIONS[name]())
        print(table, flush=True)
        if options.write and name in PUBLISHED:
            replace_table(DOCS / "performance.md", name, table)
    return 0


def markdown(heading, *rows):
    lines = [f"| {' | '.join(map(cell, row))} |\n" for row in (heading, *rows)]
    return "".join([lines[0], "|---|" + "---:|" * (len(heading) - 1) + "\n", *lines[1:]])


def cell(value):
    """Two digits, as a third would not repeat; one for a deviation."""
    if isinstance(value, str):
        return value
    if isinstance(value, np.ndarray):
        ends = " to ".join(dict.fromkeys([cell(value.min()), cell(value.max())]))
        return ends if len(value) < 10 else f"{ends}, median {cell(np.median(value))}"
    if 0 < value < 1e-3:
        return f"{value:.0e}".replace("e-0", "e-")
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:g}"


def replace_table(page, name, table):
    """Replace the table that follows the comment with a section's name."""
    pattern = rf"(<!-- benchmarks {name} -->\n\n)(?:\|.*\n)+"
    text, count = re.subn(pattern, lambda found: found[1] + table, page.read_text("utf-8"))
    if not count:
        sys.exit(f"{page} has no table after <!-- benchmarks {name} -->")
    page.write_text(text, "utf-8")


def run_asv():
    asv = [sys.executable, "-m", "asv"]
    config = ["--config", str(Path(__file__).with_name("asv.conf.json"))]
    subprocess.run([*asv, "machine", "--yes", *config], check=True, stdout=subprocess.DEVNULL)
    return subprocess.run([*asv, "run", "--python=same", "--show-stderr", *config]).returncode


if __name__ == "__main__":
    sys.exit(main())
