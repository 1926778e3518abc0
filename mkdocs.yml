site_name: convhawkes
strict: true
theme:
  name: material
  font: false  # no requests to a font server
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - toc:
      permalink: true
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
      include_source: true
      custom_mathjax_url: "data:,"
      cache: false
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_source: false
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            inherited_members: true
nav:
  - index.md
  - Tutorials:
      - tutorial.md
      - tutorial-districts.md
      - notebook.ipynb
  - How-to:
      - install.md
      - data.md
      - rasters.md
      - training.md
      - forecasting.md
      - routine.md
      - types.md
      - backtesting.md
      - extending.md
  - Reference:
      - configuration.md
      - formats.md
      - python.md
      - api.md
      - checkpoints.md
      - glossary.md
      - benchmarks.md
      - results/point-processes.md
      - results/roads.md
      - results/intervention.md
      - results/attribution.md
      - results/districts.md
  - Explanation:
      - models.md
      - horizon.md
      - roads.md
      - networks.md
      - districts.md
      - attribution.md
      - linear-time.md
      - responsible-use.md
      - architecture.md
