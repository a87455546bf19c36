site_name: rbm
site_dir: build/site
use_directory_urls: false  # So that the site also opens from disk.
strict: true
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]  # Navigation, mathematics, and links to the rest of the repository.

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # The anchors that GitHub makes.
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
