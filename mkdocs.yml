site_name: semismooth
site_description: Semismooth Newton methods for imaging and sparse estimation
site_dir: build/site
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
watch: [README.md, src/semismooth]
hooks: [scripts/manual/hooks.py]

theme:
  name: material
  font: false # these would come from another host
  features: [content.code.copy, navigation.footer, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}
extra_css: [site.css]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search:
      separator: '[\s\-.,:()=]+' # so that "deblur" finds "ss.deblur(image)"
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            allow_inspection: false
            docstring_style: numpy
            docstring_section_style: list
            extensions: [scripts/manual/reference.py]
            filters: ["!^_"]
            heading_level: 1
            line_length: 80
            members_order: alphabetical
            separate_signature: true
            show_bases: false
            show_labels: false
            show_overloads: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Gallery: gallery.md
  - Start:
      - install.md
      - choosing-a-solver.md
      - certificates.md
      - switching-from-scikit-image.md
      - switching-from-scikit-learn.md
      - changes.md
  - Images:
      - denoising.md
      - deblurring.md
      - reconstruction.md
      - imaging-models.md
      - registration.md
      - large-data.md
      - command-line.md
  - Optimisation:
      - your-own-problem.md
      - sparse-estimation.md
      - complementarity.md
      - smooth-optimisation.md
      - inverse-problems.md
  - API reference:
      - Overview: api.md
  - methods.md
  - benchmarks.md
  - Development:
      - architecture.md
      - contributing.md
