site_name: xhurst
theme:
  name: readthedocs
  highlightjs: false
nav:
  - Start:
      - Getting started: index.md
      - Recipes: recipes.md
      - Choosing settings: choosing.md
      - Warnings: warnings.md
  - Notebooks:
      - Memory in climate: climate.md
      - Roughness in markets: markets.md
  - Analyses:
      - Seasons, spikes and jumps: cleaning.md
      - Distorted series: distortions.md
      - Tests: tests.md
      - Changes: changes.md
      - DFA and the rescaled range: dfa.md
      - Streams: streams.md
      - Simulation: simulation.md
  - Data:
      - Data rules: data.md
      - Gaps and missing values: gaps.md
      - Dask: dask.md
  - Evidence:
      - The method: method.md
      - Validation: validation.md
      - Rates of convergence: rates.md
      - Performance: performance.md
      - Other tools: comparison.md
  - Look-up:
      - Reference: reference.md
      - Architecture: architecture.md
hooks:
  - .ci/notebooks.py
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
