name: ci
on:
  push: {branches: [main]}
  pull_request:
permissions: {contents: read}
concurrency: {group: "ci-${{ github.ref }}", cancel-in-progress: true}
jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v5
        with: {fetch-depth: 0}  # The upgrade test builds the last release.
      - uses: actions/setup-python@v6
        with: {python-version: "3.11"}
      - name: Allow two clusters' worth of file watches
        run: sudo sysctl fs.inotify.max_user_instances=1024
      - run: .ci/run
