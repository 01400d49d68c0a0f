"""The formulas, in NumPy. Start with `increments.py`, and then a file in `methods/`."""
