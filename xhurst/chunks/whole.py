# FORWARDER
# ruff: noqa
from xhurst.chunks.maps import over_whole_series as over_whole_series
