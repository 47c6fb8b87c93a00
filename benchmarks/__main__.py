"""Runs the benchmarks, and prints their table. With --write, puts it into the docs."""

import argparse
import compileall
import re
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks import chart
from benchmarks.measure import Row

NAMES = (
    *("crawling", "indexing", "deploys", "sitemap_mirror", "polling", "archiving", "listing", "one_folder", "scale"),
    *("load", "soak", "rollout", "passing", "memory", "access", "pages", "django_pages", "reading", "client"),
    *("ranking", "finding", "semantic", "languages", "portal", "cluster", "registry"),
)
HEADLINES = (
    ("crawling", "First `--mirror`"),
    ("crawling", "`--mirror`, a quarter edited"),
    ("deploys", "`--mirror` after a redeploy with 1% edited"),
    ("crawling", "`--mirror`, nothing changed"),
    ("crawling", "`--urls`"),
    ("crawling", "A searchable index"),
    ("crawling", "The bytes for that index"),
    ("indexing", "Scan, harvest and index, with snippets"),
    ("archiving", "A first `--archive`"),
    ("crawling", "First `--mirror`, 20 ms away"),
    ("crawling", "`--mirror`, nothing changed, 20 ms away"),
)
"""The benchmark and the work of each row in the page's first table."""
PAGE = Path(__file__).parents[1] / "docs/benchmarks.md"
TABLE = re.compile(r"\A(\|.*\n)*")
HEAD = "| Work | modoai | Peer | Result | Target | Met |\n|---|---|---|---|---|---|\n"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {', '.join(NAMES)} (default: all)")
    parser.add_argument("--write", action="store_true", help=f"replace their tables in {PAGE.name}")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()}")
    for package in ("modoai", "filters", "extractors"):
        compileall.compile_dir(PAGE.parents[1] / package, quiet=1)  # As pip does, even with PYTHONDONTWRITEBYTECODE.
    all_met = True
    for name in arguments.names or NAMES:
        with tempfile.TemporaryDirectory() as scratch:
            rows: list[Row] = list(import_module(f"benchmarks.{name}").run(Path(scratch)))
        table = HEAD + "".join(f"{row}\n" for row in rows)
        print(f"{name}\n{table}", flush=True)
        all_met = all_met and not any(row.met is False for row in rows)
        if arguments.write:
            write_table(name, table)
            write_table("headlines", HEAD + "".join(row_on_page(*each) for each in HEADLINES))
            if name == "crawling":
                PAGE.with_name("crawling.svg").write_text(chart.draw(table))
    return 0 if all_met else 1


def write_table(name: str, table: str) -> None:
    before, marker, after = PAGE.read_text().partition(f"<!-- {name} -->\n")
    PAGE.write_text(before + marker + table + TABLE.sub("", after))


def row_on_page(name: str, work: str) -> str:
    table = TABLE.match(PAGE.read_text().partition(f"<!-- {name} -->\n")[2])[0]
    return next((row for row in table.splitlines(keepends=True) if row.startswith(f"| {work} |")), "")


if __name__ == "__main__":
    sys.exit(main())
