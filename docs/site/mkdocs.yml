site_name: kmfit
docs_dir: ..
site_dir: ../../.site
strict: true
use_directory_urls: false
exclude_docs: |
  /scripts/
  /site/
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Fitters:
      - product-limit.md
      - actuarial.md
      - reduced-sample.md
      - jackknife.md
      - herd-johnson.md
      - nelson-aalen.md
      - competing-risks.md
      - interval-censoring.md
      - renewal.md
  - Using them:
      - intervals.md
      - groups.md
      - plotting.md
      - data.md
      - files.md
      - large-data.md
  - Reference:
      - conventions.md
      - lifelines.md
      - papers.md
      - performance.md
      - architecture.md
      - api.md
