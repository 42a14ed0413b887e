# `make docs` builds the manual into site/. It opens from the disk, and loads nothing from the network.
site_name: rfsim
site_description: >-
  Model, tune and calibrate a stacked intelligent metasurface (SIM), RIS, reflectarray, transmitarray or loaded antenna

nav:
  - Start:
      - Overview: index.md
      - start/ideas.md
      - start/stack.md
      - start/reflectarray.md
      - start/bench.md
  - Gallery: start/gallery.md
  - Guides:
      - Describe the hardware:
          - guides/models.md
          - guides/patches.md
          - guides/simulate.md
          - guides/patterns.md
          - guides/structures.md
          - guides/dipoles.md
          - guides/cells.md
          - guides/files.md
      - Tune it:
          - guides/targets.md
          - guides/tuning.md
          - guides/beams.md
          - guides/codebooks.md
          - guides/ceilings.md
          - guides/tolerance.md
          - guides/amplifiers.md
          - guides/sweeps.md
      - Build and measure it:
          - guides/export.md
          - guides/calibration.md
          - guides/learning.md
          - guides/drift.md
          - guides/measuring.md
  - Reference:
      - Design file: reference/design-file.md
      - Commands: reference/commands.md
      - Output files: reference/outputs.md
      - reference/pattern-figures.md
      - reference/file-formats.md
      - reference/conventions.md
      - Python:
          - Overview: reference/python.md
          - reference/python/models.md
          - reference/python/cells.md
          - reference/python/channels.md
          - reference/python/targets.md
          - reference/python/tuning.md
          - reference/python/analysis.md
          - reference/python/plots.md
          - reference/python/bench.md
          - reference/python/files.md
          - reference/python/designs.md
          - reference/python/paper.md
  - Evidence:
      - evidence/surfaces.md
      - evidence/patches.md
      - evidence/dipoles.md
      - evidence/patterns.md
      - evidence/tuning.md
      - evidence/calibration.md
      - evidence/performance.md
      - evidence/paper.md
      - evidence/paper-algorithms.md
  - Developers:
      - architecture.md
      - developers/methods.md

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/layers-triple
  palette:
    primary: blue grey
    accent: deep orange
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
    - toc.follow
extra_css: [assets/site.css]
extra:
  generator: false
  # Without a script of this name, the offline plugin fetches one from the network.
  polyfills: [assets/iframe-worker.js]

hooks: [tools/site/hooks.py]
watch: [rfsim, tools/site]

markdown_extensions:
  - def_list
  - md_in_html
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub makes, so that one link works in both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - offline
  - search:
      # Split at dots and underscores too, so that "loss" finds cells.loss_db.
      separator: '[\s\-_.,:=/()\[\]"]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [dataclasses, tools/site/docstrings.py]
            docstring_style: null
            inherited_members: true
            # Only the members that an entry lists. An empty list would show all the inherited ones.
            members: [""]
            merge_init_into_class: true
            separate_signature: true
            line_length: 84
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_signature_annotations: false
            show_source: false
            show_symbol_type_heading: true
