"""How it runs fast: compiling, vectors, tiles and window sums. It knows no Hurst exponent."""
