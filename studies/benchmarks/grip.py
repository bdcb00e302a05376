"""What a step of grip_cbf and of yaw_feedback costs, beside one of the paper's filter on the same plant."""

from functools import partial

from studies.benchmarks import harness


def main() -> None:
    cases = harness.standard_cases(2048)
    names = ("backup_cbf", "grip_cbf", "yaw_feedback")
    times = harness.alternate({name: partial(harness.control_steps, cases, (name,)) for name in names})
    harness.print_times(times)
    harness.target("a step of grip_cbf, in steps of backup_cbf", times["grip_cbf"] / times["backup_cbf"], at_most=3)


if __name__ == "__main__":
    main()
