"""A thread's pool of unfinished runs, from which runs of like effort take turns in the lanes.

All lanes wait for the one with the most RK4 steps, and take every slow branch that any of them needs. A run is
laborious for hundreds of steps on end, so it pays to sort the pool between turns. No result depends on the order.
"""

from typing import NamedTuple

import numpy as np

from fastbcbf.kernels.jit import inline, outline
from fastbcbf.kernels.lanes import WIDTH
from fastbcbf.kernels.memory import Floats, Integers, lane_buffer, take_ticket

MOST_PLACES = 16 * WIDTH
IDLE = 0  # The place of lanes that have no run. It holds a copy of some case.
_EMPTY = -1


class Queue(NamedTuple):
    """The cases of a job, which all threads share."""

    cases: Floats  # (cases, fields)
    order: Integers  # The rows of `cases`, in the order in which they start.
    started: Integers  # (1,): how many have.


class Pool(NamedTuple):
    case: Floats  # (fields, WIDTH): the case in each lane,
    state: Floats  # (numbers, WIDTH): all that its run carries from step to step, which starts as zeros,
    seated: Integers  # and its place.
    rows: Integers  # For each place: the row of its case,
    efforts: Floats  # what its last step cost,
    parked: Floats  # and its state while it is in no lane.
    turns: Integers  # The places that hold a run, and then `IDLE`.


def empty_pool(places: int, case: Floats, numbers: int) -> Pool:
    seated, rows, turns = np.full(WIDTH, _EMPTY), np.zeros(places + 1, np.int64), np.arange(1, places + 1)
    return Pool(case, lane_buffer(numbers), seated, rows, np.zeros(places + 1), np.zeros((places + 1, numbers)), turns)


@outline
def admit(queue: Queue, pool: Pool, turn: int) -> None:
    """Give the place of this turn the next case, or give the place up."""
    place, ticket = pool.turns[turn], take_ticket(queue.started)
    for which in range(WIDTH):
        if pool.seated[which] == place:
            pool.seated[which] = _EMPTY
    if ticket >= len(queue.order):
        pool.turns[turn], pool.efforts[IDLE] = IDLE, np.inf
        return
    pool.rows[place], pool.efforts[place] = queue.order[ticket], 0.0
    for number in range(len(pool.state)):
        pool.parked[place, number] = 0.0


@inline
def sort_turns(pool: Pool) -> None:
    """By insertion, since most runs keep their rank."""
    for turn in range(1, len(pool.turns)):
        place, at = pool.turns[turn], turn
        while at and pool.efforts[pool.turns[at - 1]] > pool.efforts[place]:
            pool.turns[at], at = pool.turns[at - 1], at - 1
        pool.turns[at] = place


@inline
def most_alike(pool: Pool) -> int:
    """The first of the WIDTH sorted turns whose efforts differ least. An unusual run thus waits for company."""
    best, likeness = 0, 0.0
    for first in range(len(pool.turns) - WIDTH + 1):
        least, most = pool.efforts[pool.turns[first]] + 1.0, pool.efforts[pool.turns[first + WIDTH - 1]] + 1.0
        if least > likeness * most:
            best, likeness = first, least / most
    return best


@outline
def seat(queue: Queue, pool: Pool, first: int) -> None:
    """Put the runs of the turns from `first` on in the lanes."""
    for which in range(WIDTH):
        place = pool.seated[which]
        if place != pool.turns[first + which] and place > IDLE:
            for number in range(len(pool.state)):
                pool.parked[place, number] = pool.state[number, which]
    for which in range(WIDTH):
        place = pool.turns[first + which]
        if place != pool.seated[which]:
            pool.seated[which] = place
            for number in range(len(pool.state)):
                pool.state[number, which] = pool.parked[place, number]
            for field in range(len(pool.case)):
                pool.case[field, which] = queue.cases[pool.rows[place], field]
