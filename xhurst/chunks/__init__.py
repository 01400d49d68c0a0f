"""Work on NumPy or Dask arrays along one axis, in bounded memory. Nothing here knows of H.

- `maps`: a result at each row, from a block and its neighbours.
- `reduction`: a few numbers for each series, from the sums of its blocks.
- `passes`: first the one and then the other, on separate readings of the source.
- `plan` chooses the chunks for these, and `chains` fixes the order of their tasks.
"""
