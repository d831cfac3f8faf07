# rattler-build build --recipe conda --channel conda-forge --variant python=3.11 --output-dir dist
schema_version: 1

context:
  version: "0.2.1"

package:
  name: gr-otfs
  version: ${{ version }}

source:
  path: ..

build:
  number: 0
  script:
    - env -u PIP_NO_INDEX scripts/fetch-bundle.sh "$PYTHON" build/bundle # sigmf, by its hash
    - >-
      cmake $CMAKE_ARGS -S . -B build -G Ninja -DCMAKE_INSTALL_PREFIX="$PREFIX"
      -DCMAKE_INSTALL_LIBDIR=lib -DPython_EXECUTABLE="$PYTHON" -DOTFS_BUNDLE="$PWD/build/bundle"
    - cmake --build build -j "$CPU_COUNT"
    - cmake --install build

requirements:
  build:
    - ${{ compiler('cxx') }}
    - ${{ stdlib('c') }}
    - cmake
    - ninja
    - pkg-config
  host:
    - python
    - pip
    - pybind11
    - libhwy >=1.0.3
    - fftw
    - soapysdr
  run:
    - python
    - gnuradio >=3.10.5.1,<3.11
    - numpy
    - scipy
    - matplotlib-base
    - pyyaml
    - threadpoolctl
    - cloudpickle
    - pyqt 5.*
    - qwt 6.3.0.* *_0 # as in environment.yml
    - pysoundfile
    - h5py
    - tqdm
    - jsonschema
    - defusedxml

tests:
  - script:
      - gr_otfs doctor
      - gr_otfs loopback
      - gr_otfs tx --in "$PREFIX/bin/gr_otfs" --iq air.sigmf-meta
      - gr_otfs ber --snr 10 --frames 4 --workers 2
      - grcc -o . "$PREFIX/share/gnuradio/examples/otfs/modem_loopback.grc"
      - python modem_loopback.py

about:
  summary: OTFS (orthogonal time frequency space) modulation for GNU Radio
  license: GPL-3.0-or-later
  license_file: LICENSE
