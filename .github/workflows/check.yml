# This workflow has not been run yet. It covers what an x86-64 Linux machine cannot: weak memory on
# real ARM processors, the real Windows and macOS, and Miri.
name: Check

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  CARGO_INCREMENTAL: 0
  RUST_VERSION: "1.95"

defaults:
  run:
    shell: bash

jobs:
  everything:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # .ci/compat needs the released commits.
      - run: rustup default "$RUST_VERSION" && rustup toolchain install nightly --profile minimal
      - run: .ci/run

  platforms:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04-arm, windows-2025, macos-15]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    env:
      FEATURES: anyhow,http,locator,thread-priority
    steps:
      - uses: actions/checkout@v4
      - run: rustup default "$RUST_VERSION"
      - run: cargo test --locked --no-fail-fast --features "$FEATURES"
      # Optimized code reorders more, which is what a weakly ordered processor is here to show.
      - run: cargo test --locked --release --features "$FEATURES" --test linearizability --test soak
        env:
          TERCET_HISTORIES: 10000
          TERCET_SOAK_SECONDS: 60

  miri:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    env:
      # Property tests read the environment, and some tests leak on purpose.
      MIRIFLAGS: -Zmiri-disable-isolation -Zmiri-ignore-leaks
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install nightly --profile minimal --component miri,rust-src
      # The small tests that reach the `unsafe` code. Those of scale would take Miri days.
      - run: cargo +nightly miri test --locked --package tercet --lib --test forgetting
      - run: cargo +nightly miri test --locked --test job -- scope
      - run: cargo +nightly miri test --locked --test value -- guard panics
