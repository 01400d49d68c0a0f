# FORWARDER
# ruff: noqa
from xhurst.labels.table_parts import TableLayout as TableLayout
