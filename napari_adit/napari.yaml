name: pillow-adit
display_name: ADIT
contributions:
  commands:
    - id: pillow-adit.get_reader
      python_name: napari_adit:get_reader
      title: Open ADIT files
  readers:
    - command: pillow-adit.get_reader
      accepts_directories: false
      filename_patterns: ["*.adit"]
