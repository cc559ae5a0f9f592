# Zensical builds the manual from this file; see scripts/docs.
site_name: pvcg
use_directory_urls: false
extra_css: [site.css]
theme:
  variant: classic
  font: false # no request leaves the site
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: black }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: black }
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
nav:
  - Contents: index.md
  - For every buyer: [payments.md, revenue.md]
  - For data scientists: [federated.md, sealed-data.md, valuations.md, flower.md, notebooks.md, client.md]
  - For operators:
      - tenders.md
      - tables.md
      - items.md
      - dashboard.md
      - team.md
      - tutorial.md
      - settlement.md
      - operations.md
      - faults.md
      - security.md
      - upgrading.md
  - For suppliers: [suppliers.md, agents.md, calling-out.md]
  - For researchers: [research.md, method.md, paper.md, consumers.md, benchmarks.md]
  - For contributors: [contributing.md, architecture.md]
  - To look things up:
      - glossary.md
      - warnings.md
      - limits.md
      - formats.md
      - commands.md
      - python.md
      - reference.md
      - http.md
