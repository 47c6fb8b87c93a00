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
    *("crawling", "listing", "scale", "load", "soak", "passing", "memory", "access", "reading", "client"),
    *(
        "ranking",
        "portal",
        "cluster",
        "registry",
        "deploys",
        "rollout",
        "pages",
        "finding",
        "languages",
        "semantic",
        "django_pages",
        "archiving",
        "sitemap_mirror",
        "polling",
        "indexing",
        "one_folder",
    ),
)
PAGE = Path(__file__).parents[1] / "docs/benchmarks.md"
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
            before, marker, after = PAGE.read_text().partition(f"<!-- {name} -->\n")
            PAGE.write_text(before + marker + table + re.sub(r"\A(\|.*\n)*", "", after))
            if name == "crawling":
                PAGE.with_name("crawling.svg").write_text(chart.draw(table))
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
