# conda env create -f environment.yml, run in this folder
name: dynamic-forecasts
channels:
  - conda-forge
dependencies:
  - python=3.11
  - make
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[test]
