"""One module for each public call, and the pipeline that they share: see `pipeline.py`."""
