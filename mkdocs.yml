site_name: simroute
theme: readthedocs
extra_css: [tables.css]
use_directory_urls: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            heading_level: 3
nav:
  - index.md
  - tutorial.md
  - How-to: [study.md, your-network.md, link-tables.md, counts.md, compare.md, assign.md, audit.md, calibration.md, humans.md, vehicles.md, operators.md, policies.md, learning.md, clusters.md]
  - Explanations: [certificate.md, method.md, model.md, paper.md, architecture.md]
  - Reference: [reference.md, sumo-input.md, table-formats.md, api.md, glossary.md]
  - Measured figures: [validation.md, benchmarks.md]
