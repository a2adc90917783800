# Builds a prebuild on each platform, and packs them all into one tarball. It publishes nothing.
# This workflow has never been run.
name: Release

on:
  workflow_dispatch:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  prebuild:
    strategy:
      matrix:
        include:
          - { os: ubuntu-22.04, arches: "arm64,x64" }
          - { os: macos-14, arches: "x64,arm64" }
          - { os: windows-2022, arches: x64 }
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with: { node-version: 20 }
      - if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y g++-aarch64-linux-gnu
      - run: npm ci --ignore-scripts
      - run: npm run build:js
      - run: npm run build:prebuild
        env:
          PREBUILD_ARCHES: ${{ matrix.arches }}
      - if: runner.os == 'Linux'
        run: node scripts/check-floors.js prebuilds/*/*.node
      - run: node test/matrix/smoke.js
      - uses: actions/upload-artifact@v4
        with:
          name: prebuilds-${{ matrix.os }}
          path: prebuilds/

  pack:
    needs: prebuild
    runs-on: ubuntu-22.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with: { node-version: 20 }
      - uses: actions/download-artifact@v4
        with: { pattern: "prebuilds-*", path: prebuilds, merge-multiple: true }
      - run: npm ci --ignore-scripts
      - run: npm run build:js
      - run: npm pack --ignore-scripts
      - uses: actions/upload-artifact@v4
        with: { name: tarball, path: "*.tgz" }
