site_name: bilevel
site_description: Bilevel (Stackelberg) optimization on Pyomo, with every solution checked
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

extra_css: [site.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 2
            members_order: source
            separate_signature: true
            show_attribute_values: false
            show_signature_annotations: true
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]

markdown_extensions:
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

nav:
  - Home: index.md
  - gallery.md
  - glossary.md
  - bibliography.md
  - Tutorial:
      - tutorial/first-problem.md
      - tutorial/exercises.md
  - How-to:
      - how-to/modelling.md
      - how-to/troubleshooting.md
      - how-to/recipes.md
      - how-to/pessimistic.md
      - how-to/steering.md
      - how-to/evaluating.md
      - how-to/tracing.md
      - how-to/studies.md
      - how-to/hosting.md
      - how-to/extending.md
      - how-to/migration.md
  - Energy pricing:
      - how-to/energy-pricing.md
      - how-to/energy-data.md
      - reference/energy-model.md
      - reference/energy-tariffs.md
      - method/tariff-decomposition.md
      - method/energy-paper.md
  - Reference:
      - reference/api.md
      - reference/python.md
      - reference/strategies.md
      - reference/certificate.md
      - reference/explain-and-plots.md
      - reference/studies.md
      - reference/study-statistics.md
      - reference/catalogue.md
      - reference/toll-setting.md
      - reference/file-formats.md
      - reference/pao.md
      - reference/toolkit.md
      - reference/toolkit-signatures.md
      - reference/limits.md
      - benchmarks.md
      - pricing-study.md
  - Method:
      - method/architecture.md
      - method/proofs.md
      - method/reductions.md
      - method/kkt.md
      - method/duality.md
      - method/decision-search.md
      - method/branch-and-cut.md
      - method/value-function.md
      - method/pessimistic.md
      - method/iterative-cuts.md
      - method/baselines.md
