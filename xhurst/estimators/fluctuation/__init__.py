"""The classical estimators, which measure windows of each length: DFA and the rescaled range."""
