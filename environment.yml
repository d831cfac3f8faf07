# conda env create -f environment.yml && conda activate gr-otfs && ./quickstart.sh
# In any other active environment, the scripts add what it lacks of the groups that they need.
name: gr-otfs
channels:
  - conda-forge
  - nodefaults
dependencies:
  # group: run
  - python>=3.10
  - gnuradio>=3.10.5.1,<3.11
  - numpy
  - scipy
  - matplotlib-base
  - pyyaml
  - threadpoolctl
  - cloudpickle
  - pyqt=5
  - qwt=6.3.0=*_0 # later builds are for Qt 6, and crash GNU Radio's Qt sinks
  - pysoundfile
  - h5py
  - tqdm
  - jsonschema # this and the next are for sigmf, which comes from PyPI
  - defusedxml
  # group: build
  - cxx-compiler
  - make
  - cmake
  - pkg-config
  - ccache
  - pip
  - pybind11
  - libhwy
  - fftw
  - soapysdr
  # group: test
  - ninja
  - pytest
  - pytest-xdist
  - hypothesis
  - distributed
