site_name: labctl
strict: true
use_directory_urls: false    # so that site/index.html opens with no server
hooks: [scripts/site_hooks.py]
watch: [README.md, configs, labctl]

theme:
  name: material
  font: false                # a bench's computer is often offline
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: |
  /configs/
  /overview.md

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}    # as on GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true

nav:
  - index.md
  - Learning:
      - tutorial.md
      - symptoms.md
      - first-day.md
      - python.md
      - glossary.md
  - Jobs:
      - jobs/sheet.md
      - jobs/waveguide.md
      - jobs/magnetic.md
      - jobs/measure.md
      - jobs/shielding.md
      - jobs/layers.md
      - jobs/structures.md
      - jobs/series.md
      - jobs/budget.md
      - jobs/laws.md
      - jobs/design.md
  - Reference:
      - results.md
      - report.md
      - files.md
      - datasets.md
      - response.md
      - uncertainty.md
      - stacks.md
      - periodic.md
      - bench.md
      - console.md
      - calibration.md
      - real-bench.md
      - beam.md
      - analysers.md
      - positioners.md
      - virtual-bench.md
      - api.md
      - accuracy.md
      - speed.md
      - changes.md
  - For maintainers:
      - contributing.md
      - architecture.md
      - methods.md
      - derivations.md
      - references.md
