# FORWARDER
# ruff: noqa
from xhurst.labels.time.arguments import first_positions as first_positions
