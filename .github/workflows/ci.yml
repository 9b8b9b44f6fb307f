name: ci

on: [push, pull_request]

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      # Ubuntu otherwise refuses the namespaces in which the tests search every process.
      - run: sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
      # The daemon tests need root. The copy is root's, as git demands, and other users can read it.
      - run: sudo cp -r . /opt/fdmode
      - run: sudo env PATH="$PATH" bash /opt/fdmode/.ci/run

  # The tools need a recent Node, so that one builds, and the one under test only runs the tests.
  node:
    runs-on: ubuntu-24.04
    strategy:
      fail-fast: false
      matrix:
        target: [node20.0, node20.9, io_uring, node22, node24, node26, musl]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.target == 'io_uring' && 20 || 22 }}
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
      - run: sh scripts/test-tools.sh && npm ci && npm run test:cross -- ${{ matrix.target }}

  prebuild:
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        include:
          # Debian 11's libraries keep the binary within the glibc floor, whatever the runner has.
          - { os: ubuntu-24.04, image: 'node:22-bullseye' }
          - { os: ubuntu-24.04-arm, image: 'node:22-bullseye' }
          - { os: ubuntu-24.04, image: 'node:22-alpine', tools: 'apk add g++ make python3' }
          - { os: ubuntu-24.04-arm, image: 'node:22-alpine', tools: 'apk add g++ make python3' }
          - { os: macos-15 }
          - { os: macos-15-intel }
          - { os: windows-2022 }
    env:
      # prebuildify moves the binary, so the tests run on the one that ships. Outside Windows, they
      # include that a plain program's audit is clean.
      STEPS: npm ci && npm run prebuilds && node scripts/check-prebuilds.js && npm run test:portable
      TOOLS: ${{ matrix.tools || 'true' }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - if: ${{ !matrix.image }}
        run: eval "$STEPS"
        shell: bash
      - if: ${{ matrix.image }}
        run: docker run -v "$PWD:/src" -w /src ${{ matrix.image }} sh -c "$TOOLS && $STEPS"
      - uses: actions/upload-artifact@v4
        with:
          name: prebuild-${{ strategy.job-index }}
          path: prebuilds/
          if-no-files-found: error

  pack:
    needs: [check, node, prebuild]
    runs-on: ubuntu-24.04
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
      # Neither step runs a script that builds the addon, so the tested binaries are what is packed.
      - run: npm ci --ignore-scripts && npm run pack:release
      - uses: actions/upload-artifact@v4
        with:
          name: tarball
          path: fdmode-*.tgz
