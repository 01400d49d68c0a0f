"""What the analyses share: checking options, reading variables, and advice."""
