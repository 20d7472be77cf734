site_name: spcmon
site_description: Statistical process monitoring for Kafka streams and historical logs
site_dir: build/site
use_directory_urls: false
exclude_docs: source/
strict: true
validation:
  nav: { omitted_files: warn }
  links: { anchors: warn, absolute_links: warn, unrecognized_links: warn }

theme:
  name: material
  font: false  # the theme's fonts come from outside, and a plant's network may not reach them
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey }
extra:
  generator: false
extra_css: [site.css]
plugins: [search]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

nav:
  - Start:
      - Overview: README.md
      - tutorial.md
  - Fit a chart:
      - choosing-a-chart.md
      - verdict.md
      - history.md
      - long-run.md
      - fleets.md
  - Try it on a log:
      - replay.md
      - reports.md
      - python.md
  - Go live:
      - watch.md
      - how-to/watch-mqtt.md
      - deploy.md
      - how-to/connect-a-gateway.md
      - how-to/managed-kafka.md
      - how-to/upgrade.md
  - Answer a page:
      - runbook.md
      - diagnosis.md
  - Solve a problem:
      - how-to/too-many-alarms.md
      - how-to/alarm-never-clears.md
      - how-to/missed-fault.md
  - How it works:
      - alarms.md
      - pca-charts.md
      - companion-charts.md
      - quality-charts.md
      - percentile-charts.md
      - delivery.md
      - architecture.md
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/metrics.md
      - reference/python-api.md
      - reference/input-formats.md
      - reference/output-formats.md
      - reference/messages.md
      - reference/gateways.md
      - reference/kafka.md
      - reference/thresholds.md
      - reference/detrenders.md
      - reference/lifetimes.md
      - reference/data.md
      - reference/references.md
      - reference/papers.md
  - Benchmarks:
      - Overview: benchmarks/README.md
      - Real plants: benchmarks/plants.md
      - Sensitivity: benchmarks/sensitivity.md
      - PCA charts: benchmarks/pca.md
      - benchmarks/diagnosis.md
      - Companion charts: benchmarks/companion-charts.md
      - Thresholds: benchmarks/thresholds.md
      - Percentile charts: benchmarks/percentile.md
      - Everyday charts: benchmarks/quality-charts.md
      - Drift and modes: benchmarks/long-run.md
      - The daemon: benchmarks/daemon.md
      - Replay: benchmarks/replay.md
      - Every command: benchmarks/commands.md
