site_name: seisml
site_dir: build/site
strict: true
use_directory_urls: false  # so that the site also opens from the disk
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            members: false
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
nav:
  - index.md
  - Getting started: [install.md, running.md]
  - Tasks: [tie.md, maz.md, merge.md, enhance.md, demultiple.md, equalize.md, monitoring.md, offsets.md, facies.md]
  - Data: [segy.md, horizons.md, conventions.md, scaling.md]
  - Python: [python.md, extending.md, reference.md]
  - The project: [measurements.md, architecture.md, testing.md]
