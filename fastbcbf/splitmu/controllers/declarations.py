"""The built-in controllers. A stored table's fingerprint holds their positions, so new ones go at the end."""

from fastbcbf.model.controller import Controller

# fmt: off
CONTROLLERS = {controller.name: controller for controller in (
    Controller("backup_cbf", "The paper's filter: as near to full braking as a prediction on linear tyres allows",
               "#0072B2", reads=("beta_d", "p_beta", "k_omega", "c", "horizon", "alpha", "alpha_b"),
               ranges={"c": (5e-6, 2e-4), "beta_d": (0.002, 0.03), "p_beta": (0.1, 5), "k_omega": (0.3, 8),
                       "alpha_b": (5, 50)}),
    Controller("clipped_cbf", "A plain CBF-QP that ignores the brakes' limits, clipped to them afterwards",
               "#E69F00", baseline=True, tolerance=2e-2, reads=("alpha",), ranges={"alpha": (1, 50)}),
    Controller("select_high", "Every wheel brakes at its own limit", "#CC79A7", baseline=True, measures=False),
    Controller("select_low", "Both wheels of an axle brake at the weaker one's limit",
               "#009E73", baseline=True, measures=False),
)}
# fmt: on
PAPER_CONTROLLERS = tuple(CONTROLLERS)[:4]
