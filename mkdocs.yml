site_name: bilevel
site_description: Leader/follower optimization on Pyomo, with every answer certified
site_dir: out/site
use_directory_urls: false
strict: true

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

plugins:
  - search

markdown_extensions:
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

nav:
  - Tutorial:
      - tutorial/first-problem.md
  - How-to:
      - how-to/modelling.md

      - how-to/energy-pricing.md

      - how-to/energy-data.md

      - how-to/studies.md

      - how-to/extending.md
      - how-to/migration.md
  - Reference:
      - reference/api.md
      - reference/strategies.md
      - reference/certificate.md
      - reference/catalogue.md
      - reference/application-families.md

      - reference/file-formats.md

      - reference/pao.md
      - reference/limits.md
      - benchmarks.md
  - Method:
      - method/architecture.md

      - method/kkt.md
      - method/duality.md

      - method/branch-and-cut.md

      - method/value-function.md

      - method/energy-paper.md
