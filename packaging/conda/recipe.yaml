# A conda package of this checkout. From its top folder:
#     rattler-build build --recipe packaging/conda/recipe.yaml --channel conda-forge --output-dir ../conda-packages
package:
  name: gnuradio-mimoblind
  version: 0.1.0

source:
  path: ../..

build:
  noarch: python
  script:
    - python -m pip install --no-deps --no-build-isolation .
  python:
    entry_points:
      - mimoblind = mimoblind_cli.main:main

requirements:
  host:
    - python >=3.10
    - pip
    - setuptools >=64
  # sigmf is not among these. Add it with pip, as docs/conda.md says.
  run:
    - python >=3.10
    - gnuradio 3.10.*
    - qwt ==6.3.0 *_0  # as in environment.yml
    - soapysdr
    - numpy >=1.21
    - scipy >=1.8
    - numba >=0.55
    - h5py >=3.1
    - matplotlib-base >=3.5
    - pyzmq >=22
    - pynacl >=1.4
    - rich >=11
    - threadpoolctl >=3
    - tomli >=1.2

tests:
  - script:
      - mimoblind link cooperative
      - mimoblind grc --list
      - python -c "from gnuradio import mimoblind; mimoblind.receiver"

about:
  summary: Cooperative and blind MIMO links for GNU Radio
  license: GPL-3.0-or-later
  license_file: LICENSE
