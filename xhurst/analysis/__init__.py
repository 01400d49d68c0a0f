"""One module per public call: check the options, pick the core function, label the result."""
