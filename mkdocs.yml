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
  - Guides: [your-network.md, link-tables.md, assign.md, calibration.md, certificate.md, vehicles.md, operators.md, humans.md, policies.md, learning.md, clusters.md]
  - Reference: [reference.md, api.md, glossary.md]
  - Evidence: [model.md, paper.md, validation.md, benchmarks.md]
  - architecture.md
