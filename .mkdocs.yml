site_name: xhurst
theme:
  name: readthedocs
  highlightjs: false
nav:
  - Getting started: index.md
  - Choosing settings: choosing.md
  - Tests: tests.md
  - Changes: changes.md
  - Data rules: data.md
  - Dask: dask.md
  - Streams: streams.md
  - Simulation: simulation.md
  - The method: method.md
  - Validation: validation.md
  - Rates of convergence: rates.md
  - Performance: performance.md
  - Other tools: comparison.md
  - Reference: reference.md
  - Architecture: architecture.md
validation:
  anchors: warn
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
