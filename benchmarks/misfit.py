"""When the warning of a model that does not fit comes: python -m benchmarks.misfit DATA

Exits with 1 if it comes on a right pairing. docs/estimators.md has the method.
"""

import argparse
import sys
from collections import defaultdict
from pathlib import Path
from statistics import median

from cellbench.models import fit
from rigs.measured import CELLS, DATA_HELP
from rigs.misfit import FITTED_TO, LOGS, logs_of, made_harder, mistaken, warned_after


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"{DATA_HELP}, and aged/LOG.csv.gz")
    data = parser.parse_args().data
    models = {cell.folder: cell.fit(data) for cell in CELLS}
    models |= {name: fit(logs_of(data, pattern)).model for name, pattern in FITTED_TO.items()}
    right, wrong = [], defaultdict(list)
    for name, model in models.items():
        size_ah = model.capacity_ah
        for log in logs_of(data, *LOGS[name]):
            right += [
                (log, warned_after(each, model, size_ah)) for each in made_harder(log, size_ah)
            ]
            pairings = [*mistaken(log, model).items()]
            for other in models.keys() - {name}:
                kind = "LFP as another" if name == "a123-26650" else "one 4.2 V cell as another"
                kind = "another as LFP" if other == "a123-26650" else kind
                pairings.append((kind, (log, models[other].scaled(size_ah))))
            for kind, pairing in pairings:
                wrong[kind].append(warned_after(*pairing, size_ah))
    false = [log.source.name for log, span in right if span is not None]
    print(f"Right pairings: {len(false)} of {len(right)} warned", *sorted(set(false)))
    for kind, spans in wrong.items():
        found = [100 * span for span in spans if span is not None]
        after = f", after {median(found):.0f} points (at most {max(found):.0f})" if found else ""
        print(f"{kind}: {len(found)} of {len(spans)} warned{after}")
    return int(bool(false))


if __name__ == "__main__":
    sys.exit(main())
