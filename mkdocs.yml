site_name: skextremes
theme: readthedocs
nav:
  - index.md
  - concepts.md
  - series.md
  - one-site.md
  - regional.md
  - grids.md
  - thresholds.md
  - splines.md
  - max-stable.md
  - storms.md
  - noaa.md
  - plots.md
  - from-r-and-scipy.md
  - limits.md
  - calibration.md
  - performance.md
  - architecture.md
  - api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            filters: ["!^_"]
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_source: false
