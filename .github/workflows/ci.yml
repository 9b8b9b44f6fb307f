name: ci

on: [push, pull_request]

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    strategy:
      matrix:
        node: [20, 22, 24]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
      - run: bash .ci/run

  prebuild:
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-22.04, libc: glibc }
          - { os: ubuntu-22.04-arm, libc: glibc }
          - { os: ubuntu-22.04, libc: musl }
          - { os: ubuntu-22.04-arm, libc: musl }
          - { os: macos-15 }
          - { os: macos-15-intel }
          - { os: windows-2022 }
    env:
      # prebuildify moves the binary, so the tests run on the one that ships.
      STEPS: npm ci && npm run prebuilds && npm run test:portable
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - if: matrix.libc != 'musl'
        run: eval "$STEPS"
        shell: bash
      - if: matrix.libc == 'musl'
        run: docker run -v "$PWD:/src" -w /src node:22-alpine sh -c "apk add g++ make python3 && $STEPS"
      - uses: actions/upload-artifact@v4
        with:
          name: prebuild-${{ strategy.job-index }}
          path: prebuilds/
          if-no-files-found: error

  pack:
    needs: [check, prebuild]
    runs-on: ubuntu-22.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: actions/download-artifact@v4
        with:
          pattern: prebuild-*
          path: prebuilds
          merge-multiple: true
      - run: npm ci && npm run pack:release
      - uses: actions/upload-artifact@v4
        with:
          name: tarball
          path: fdmode-*.tgz
