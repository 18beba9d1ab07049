# Runs the tests and a new user's first retarget on each platform, and attaches the zips to a release.
name: Test and package

on:
  push:
    branches: [main]
  pull_request:
  release:
    types: [published]

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, windows-2022, macos-15]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - if: runner.os == 'Linux'
        run: |
          sudo python3 -B -c "import build; build.install_system_libraries()"
          sudo apt-get update -qq && sudo apt-get install -y -qq assimp-utils
          echo "PIP_EXTRA_INDEX_URL=https://download.pytorch.org/whl/cpu" >> "$GITHUB_ENV"
      - run: python build.py test

  zip:
    strategy:
      fail-fast: false
      matrix:
        platform: [linux-x64, windows-x64, macos-arm64]
        python: ["3.11", "3.13"]
        include:
          - { platform: linux-x64, os: ubuntu-24.04 }
          - { platform: windows-x64, os: windows-2022 }
          - { platform: macos-arm64, os: macos-15 }
          - { python: "3.11", bpy: "4.5" }
          - { python: "3.13", bpy: "5.2" }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - if: runner.os == 'Linux'
        run: sudo python3 -B -c "import build; build.install_system_libraries()"
      - name: Lock the one set of wheels that the lock file lacks
        if: runner.os == 'Linux' && matrix.python == '3.13'
        run: python build.py lock --platform linux-x64 --python 3.13
      - run: python build.py zip --platform ${{ matrix.platform }} --python ${{ matrix.python }}
      - run: python -m pip install "bpy==${{ matrix.bpy }}.*"
      - run: python tests/delivery/first_retarget.py dist/*.zip
        env:
          BLENDER_USER_RESOURCES: ${{ runner.temp }}/blender home
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.platform }}-py${{ matrix.python }}
          path: dist/*.zip
          compression-level: 0

  release:
    if: github.event_name == 'release'
    needs: [test, zip]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - run: python3 build.py zip
      - run: gh release upload "$TAG" dist/*.zip --clobber
        env:
          TAG: ${{ github.event.release.tag_name }}
          GH_TOKEN: ${{ github.token }}
