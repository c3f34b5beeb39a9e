site_name: ADIT
site_description: An image format for Python that previews from its first bytes and is lossless at its last
site_dir: build/site
strict: true
theme:
  name: readthedocs
hooks: [tools/site.py]
markdown_extensions:
  - toc: {permalink: true}
validation:
  anchors: warn
not_in_nav: |
  format/*.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false}  # They are in a TypedDict.
            show_root_heading: true
            show_source: false
            heading_level: 2
nav:
  - index.md
  - Using it: [recipes.md, arrays.md, loss.md, measurements.md, holes.md, stacks.md, large.md, meshes.md, surveys.md]
  - With other tools: [pillow.md, imageio.md, scikit-image.md, zarr.md, browser.md]
  - Converting: [command.md, formats.md, points.md]
  - Looking things up: [reference.md, performance.md, changelog.md]
  - Inside: [how-it-works.md, tree.md, format.md, architecture.md, contributing.md, security.md]
