import argparse
import importlib
import os
import platform

SUITES = ("specialists", "awkward", "default_method", "loops", "batches", "models", "startup", "geometry", "papers")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Prints each table as Markdown.")
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; the default is all")
    chosen = parser.parse_args().suites or SUITES
    if unknown := set(chosen) - set(SUITES):
        parser.error(f"there is no suite {unknown.pop()!r}")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    for name in chosen:
        importlib.import_module(f"benchmarks.{name}").main()


if __name__ == "__main__":
    main()
