"""Cruise control behind a leader whose speed is a state: keep a gap of 1.8 s, and wish for 30 m/s."""

import sympy as sp

from fastbcbf.design.filters.backup import BackupFilter
from fastbcbf.design.pair import BackupPair
from fastbcbf.design.scenario.model import Scenario
from fastbcbf.design.synthesis.synthesize import synthesize
from fastbcbf.design.system import System

gap, v, v_lead = sp.symbols("gap v v_lead")


def system() -> System:
    drag = (0.1 + 5 * v + 0.25 * v**2) / 1650
    return System(states=[gap, v, v_lead], f=[v_lead - v, -drag, 0], g=[0, 1, 0], h=gap - 1.8 * v, u_min=-3, u_max=2)


def pair() -> BackupPair:
    """Match the leader's speed, at whatever gap is safe."""
    region = {v_lead: (0, 35)}
    return synthesize(system(), output=[v - v_lead], poles=[-1], x_star=[41, 20, 20], region=region, anywhere=True)


def backup_filter() -> BackupFilter:
    return BackupFilter(pair(), horizon=10, n_constraints=51, guard=0.05)


def scenario() -> Scenario:
    controllers = {"backup": backup_filter(), "unfiltered": None}
    start = {gap: 80, v: 20, v_lead: 15}
    return Scenario(system(), controllers=controllers, u_des=[30 - v], t_max=40, start=start, name="cruise")
