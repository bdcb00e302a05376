"""From the kernels' unchanged Python source to C, for one lane.

The source is run once. What is known by then is computed, and each operation on anything else adds a C statement.
"""
