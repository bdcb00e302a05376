"""The paper's backup CBF-QP."""
