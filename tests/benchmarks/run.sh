#!/usr/bin/env bash
# Installs kmfit and its peers, and runs the benchmarks. Arguments name the sections to run.
# lifelines needs pandas below 3, so it has an environment of its own.
set -euo pipefail
cd "$(dirname "$0")/../.."
for name in peers lifelines; do python3 -m venv ".venv-$name"; done
.venv-lifelines/bin/pip install --quiet lifelines
.venv-peers/bin/pip install --quiet -e ".[test]" statsmodels scikit-survival greenwood surpyval survival
.venv-peers/bin/python -m compileall -q kmfit  # as installing it would
.venv-peers/bin/python tests/benchmarks/run.py --lifelines .venv-lifelines/bin/python "$@"
