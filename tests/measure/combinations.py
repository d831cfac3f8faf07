# SPDX-License-Identifier: GPL-3.0-or-later
"""The tests of combinations and of options, with many more seeds."""

import argparse
import logging

from support import combinations, options

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000, help="of combinations")
    parser.add_argument("--seeds", type=int, default=10, help="for each option")
    arguments, failures, routes = parser.parse_args(), 0, 0
    logging.disable(logging.WARNING)
    trials = [(combinations.check, seed) for seed in range(arguments.draws)]
    trials += [(options.check, name, i) for name in options.CASES for i in range(arguments.seeds)]
    for check, *given in trials:
        try:
            routes += check(*given) or 0
        except Exception as error:
            failures += 1
            print(f"{given}: {error!r}", flush=True)
    print(f"{len(trials)} trials, in which {routes} routes delivered; {failures} failed")
    raise SystemExit(failures > 0)
