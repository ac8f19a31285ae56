site_name: nowbench
use_directory_urls: false # so that the built site also opens without a server
hooks: [docs/site_layout.py]
extra_css: [docs/site.css]
watch: [README.md, CONTRIBUTING.md, results]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer]

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true # the options' help is added to the docstrings on import
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            show_signature: false

nav:
  - Home: README.md
  - docs/tutorial.md
  - Guides:
      - docs/guides/reading-scores.md
      - docs/guides/target-and-delay.md
      - docs/guides/from-r.md
      - docs/guides/your-data.md
      - docs/guides/your-model.md
      - docs/guides/your-hub.md
      - docs/guides/your-paper.md
  - Benchmark:
      - docs/benchmark.md
      - docs/datasets.md
      - results/benchmark/README.md
  - Models:
      - docs/models/README.md
      - docs/models/adaptive.md
      - docs/models/baselinenowcast.md
      - docs/models/command.md
      - docs/models/delphi_rf.md
      - docs/models/epinow2.md
      - docs/models/epinowcast.md
      - docs/models/ilm.md
      - docs/models/kit.md
      - docs/models/lmu.md
      - docs/models/nobbs.md
      - docs/models/nowcaster.md
      - docs/models/odp.md
      - docs/models/rivm.md
      - docs/models/rki.md
      - docs/models/su.md
      - docs/models/surveillance.md
      - docs/models/sz.md
      - docs/models/weighted.md
  - Manual:
      - docs/commands.md
      - docs/data.md
      - docs/nowcasts.md
      - docs/paths.md
      - docs/experiments.md
      - docs/scoring.md
      - docs/outputs.md
      - docs/report.md
      - docs/paper.md
      - docs/speed.md
  - Results:
      - results/paper/README.md
      - results/adaptive/README.md
      - results/all-models/README.md
      - results/epinowcast/README.md
      - results/peers/README.md
      - results/variants/README.md
      - results/weighted/README.md
  - docs/api.md
  - CONTRIBUTING.md
