# FORWARDER
# ruff: noqa
from xhurst.chunks.maps import scan as scan
