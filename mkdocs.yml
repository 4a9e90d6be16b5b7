site_name: gr-mimoblind
site_description: Cooperative and blind MIMO links for GNU Radio
use_directory_urls: false  # so that the site also opens from disk
strict: true
validation:
  links: {anchors: warn, unrecognized_links: warn}

theme:
  name: readthedocs
  highlightjs: false  # Pygments colours the code, so that no page fetches a script
  navigation_depth: 3
extra_css: [site.css]
hooks: [packaging/site/hooks.py]

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            extensions: [packaging/site/reference.py]
            allow_inspection: false  # the source is read and never imported, so GNU Radio is not needed
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            show_root_heading: true
            show_labels: false
            show_source: false
            show_signature_annotations: true
            separate_signature: true
            show_attribute_values: false
            line_length: 100
            docstring_section_style: list
            docstring_options: {warn_unknown_params: true, warn_missing_types: false}

nav:
  - Start:
      - index.md
      - install.md
      - conda.md
      - tutorial.md
      - choosing.md
      - tested.md
  - Research:
      - plugins.md
      - comparing.md
      - studies.md
      - papers.md
      - performance.md
  - Schemes:
      - cooperative.md
      - correlative.md
      - matrix.md
      - multicell.md
      - duplex.md
  - Look up:
      - commands.md
      - link-file.md
      - blocks.md
      - channel.md
      - codes.md
      - front-end.md
      - multipath.md
      - recordings.md
      - troubleshooting.md
  - On the air:
      - lab-guide.md
      - radios.md
      - air-control.md
      - network.md
      - on-air-format.md
  - Python reference:
      - reference/index.md
      - reference/core.md
      - reference/studies.md
      - reference/toolkit.md
      - reference/cooperative.md
      - reference/correlative.md
      - reference/matrix.md
      - reference/multicell.md
      - reference/duplex.md
      - reference/channel.md
      - reference/recordings.md
      - reference/blocks.md
      - reference/network.md
  - Contributing:
      - development.md
      - test-data.md
