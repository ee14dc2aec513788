"""Draws laws, and lets every answer check the others. docs/testing.md has the method."""

import argparse
import sys
import time
import traceback
import warnings
from collections import Counter, defaultdict
from contextlib import suppress
from itertools import count, islice

import comparisons
import hypothesis
import numpy as np
import pytest
from comparisons import Case
from tqdm import tqdm

import bullwhip as bw

BATCH = 200  # structures that Hypothesis draws at a time. The first few are always simple.
REACHES = (2, 1, 3, 2, 5)  # of the batches, in turn
REDRAWS = (7, 2)  # further sets of values for each structure: without a delay, and with one
# Few and round, so that slopes often cancel, and a law lies exactly on a threshold.
SIZES = (0.05, 0.1, 0.25, 0.5, 0.5, 0.75, 1, 1, 1.5, 2, 3)
# Each comparison runs on one in so many structures: without a delay, and with one.
ONE_IN = {
    comparisons.infinite_chain: (1, 1),
    comparisons.ring: (3, 2),
    comparisons.line: (3, 2),
    comparisons.long_wave: (7, 1),
    comparisons.transfer_function: (19, 1),
    comparisons.response: (19, 4),
    comparisons.conditions: (19, 1),
    comparisons.stable_range: (61, 11),
    comparisons.verify: (211, 47),
}


def draw(seed, size, reach, delays):
    """Models from `testing.laws`, with one to four fields."""
    models = []

    @hypothesis.seed(seed)
    @hypothesis.settings(bw.testing.settings, max_examples=size, database=None)
    @hypothesis.given(bw.testing.laws(4, reach, delays=delays))
    def collect(model):
        models.append(model)

    collect()
    return models


def with_other_values(case):
    """The same equations. A parameter without a domain may change its sign, or vanish."""
    rng = case.rng()
    for _ in range(REDRAWS["d" in case.values]):
        values = {}
        for name, value in case.values.items():
            has_domain = any(domain.startswith(name) for domain in case.domains)
            sign = np.sign(value) if has_domain else rng.choice([1, -1, 0], p=[0.45, 0.45, 0.1])
            values[name] = float(sign * rng.choice(SIZES))
        yield Case(case.model.with_params(**values))


def distinct_cases(seed, delays, batch=BATCH):
    """Endless laws, no two alike, each with the number of its structure."""
    structures = set()
    for n in count():
        for model in draw(f"{seed} {n}", batch, REACHES[n % len(REACHES)], delays):
            case = Case(model)
            structure = str(case.equations)
            if structure not in structures:
                structures.add(structure)
                for each in {repr(c): c for c in (case, *with_other_values(case))}.values():
                    yield len(structures), each


def outcome_of(compare, case):
    """What the comparison confirms. A failure is printed, with the call that builds its law."""
    try:
        with warnings.catch_warnings(action="ignore", category=bw.BullwhipWarning):
            return compare(case)
    except (Exception, pytest.fail.Exception):
        print(f"{compare.__name__} FAILED for {case}\n{traceback.format_exc(-2)}", flush=True)
        return "FAILED"


def survey(laws, delays, seed, one_in):
    """Compare that many laws, and print the counts, also after Ctrl-C. Returns the failures."""
    outcomes = defaultdict(Counter)
    seconds = Counter()
    fields = Counter()
    structure = 0
    with suppress(KeyboardInterrupt):
        for structure, case in tqdm(islice(distinct_cases(seed, delays), laws), total=laws):
            for compare, n in one_in.items():
                if structure % n == 0:
                    start = time.process_time()
                    outcomes[compare][outcome_of(compare, case)] += 1
                    seconds[compare] += time.process_time() - start
            fields[len(case.model.fields)] += 1
    print(f"{fields.total()} laws {'with' if delays else 'without'} a delay")
    print(f"  of {structure} structures, and by their fields: {dict(sorted(fields.items()))}")
    for compare, tally in outcomes.items():
        del tally[None]
        counts = ", ".join(f"{n} {word}" for word, n in tally.most_common())
        print(f"  {compare.__name__}: {tally.total()} in {seconds[compare]:.0f} s ({counts})")
    return sum(tally["FAILED"] for tally in outcomes.values())


def main(arguments=None):
    by_name = {compare.__name__: compare for compare in ONE_IN}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--laws", type=int, default=20_000, help="how many without a delay")
    parser.add_argument("--delayed", type=int, default=500, help="how many with one")
    parser.add_argument("--seed", type=int, default=0, help="picks the laws")
    parser.add_argument("--only", nargs="+", choices=by_name, default=by_name, help="comparisons")
    parser.add_argument("--every-law", action="store_true", help="also for the dearer comparisons")
    options = parser.parse_args(arguments)
    chosen = [by_name[name] for name in options.only]
    failures = 0
    for delays, laws in ((True, options.delayed), (False, options.laws)):
        one_in = {each: 1 if options.every_law else ONE_IN[each][delays] for each in chosen}
        failures += survey(laws, delays, options.seed, one_in)
    print(f"{failures} failures, in {time.process_time():.0f} s of CPU time")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
