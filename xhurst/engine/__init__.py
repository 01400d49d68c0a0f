"""The few operations that formulas are written in. Nothing here knows of Hurst exponents.

Every array has the shape (time, series), and NaN stands for a missing sample.
"""
