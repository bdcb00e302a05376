"""Run every benchmark, or those named, each in a process of its own. Nothing else should run meanwhile."""

import sys

from studies.benchmarks import harness

ALL = ("steps", "release", "vectors", "plants", "qp", "threads", "start", "accuracy", "mismatch", "sets", "pendulum")
ALL += ("own_systems", "robust", "export", "synthesis", "rare", "rare_coverage", "report", "scale", "closed_loop")

print(harness.machine())
failed = []
for name in sys.argv[1:] or ALL:
    print(f"\n{name}", flush=True)
    if harness.run_module(name).wait():
        failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
