"""Examples, written as any system of your own would be: the three of the paper, and six that users often bring."""
