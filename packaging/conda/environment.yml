# GNU Radio from conda-forge, with this checkout of gr-mimoblind. From the checkout's top folder:
#     conda env create -f packaging/conda/environment.yml
name: mimoblind
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.10
  - gnuradio 3.10.*
  # Later builds of qwt 6.3.0 are for Qt 6, with which every QT GUI sink aborts. GNU Radio's own pin allows them.
  - qwt 6.3.0 *_0
  - soapysdr
  - numpy
  - scipy
  - numba
  - h5py
  - matplotlib-base
  - pyzmq
  - pynacl
  - rich
  - threadpoolctl
  - pip
  - pip:
      - ../..
