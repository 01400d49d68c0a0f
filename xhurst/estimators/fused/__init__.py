"""The common local estimates in one pass each, for windows of one piece.

They give what the methods' own formulas give, to rounding. Those take a pass for each step, and
then mostly wait for memory.
"""
