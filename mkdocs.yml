site_name: tsarm
strict: true
hooks: [docs/generated_pages.py]
exclude_docs: "*.py\n__pycache__/"
use_directory_urls: false # so that the site also works from a folder, with no server

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from another host
  navigation_depth: 3
extra_css: [site.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start: index.md
  - glossary.md
  - method.md
  - threat-model.md
  - figures.md
  - Firmware engineers: [firmware.md, raw-measurements.md, gpsdo.md, resets.md, targets.md, misra.md, verifying.md, c-api.md]
  - Operators: [service.md, receivers.md, feeding.md, served-error.md, incidents.md, ptp.md, formats.md, audit.md, good-clocks.md]
  - Researchers: [tutorial.md, changing-the-qp.md, comparison.md, python.md, python-api.md]
  - Project: [architecture.md, changelog.md, licence.md, notice.md]
