site_name: xhurst
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - Guide:
      - guide/start.md
      - guide/local.md
      - guide/changes.md
      - guide/preparing.md
      - guide/large.md
      - guide/recipes.md
      - Notebook on climate: climate.md
      - Notebook on markets: markets.md
  - The method:
      - method/index.md
      - method/estimators.md
      - method/auto.md
      - method/inference.md
      - method/tools.md
      - method/glossary.md
  - Evidence and reference:
      - reference/accuracy.md
      - reference/validation.md
      - reference/comparison.md
      - reference/speed.md
      - reference/data.md
      - reference/large.md
      - reference/warnings.md
      - reference/interface.md
  - Contributing:
      - architecture.md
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
