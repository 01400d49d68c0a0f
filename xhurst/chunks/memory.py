# FORWARDER
# ruff: noqa
from xhurst.chunks.plan import require_memory as require_memory
