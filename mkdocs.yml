site_name: hbeta
site_dir: build/site
use_directory_urls: false
hooks: [docs/site.py]
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false  # it would load from the internet
extra_css: [site.css]
markdown_extensions: [md_in_html]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            merge_init_into_class: true
            docstring_style: null
nav:
  - index.md
  - Tutorials: [researcher.md, quant.md, actuary.md, gallery.md]
  - Using it: [cases.md, python.md, explore.md, variables.md, market-data.md, calibration.md, sensitivities.md, exercise.md]
  - Models: [jumps.md, real-world.md, credit.md, loss.md, mortality.md, open-equation.md, extending.md]
  - Methods: [errors.md, accuracy.md, mathematics.md, convergence.md, conditions.md, performance.md, papers.md]
  - reference.md
  - development.md
