"""Print the benchmarks as Markdown tables. Arguments choose among laws, calibration and trading."""

import importlib
import sys

if __name__ == "__main__":
    for part in sys.argv[1:] or ["laws", "calibration", "trading"]:
        print(f"\n## {part.capitalize()}\n")
        print("| Work | fcore | Peer | Ratio | Target |\n|---|---|---|---|---|")
        for row in importlib.import_module(f"bench_{part}").rows():
            print(f"| {' | '.join(row)} |", flush=True)
