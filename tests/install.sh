#!/usr/bin/env bash
# Installs rbmcli as users do, from a wheel and from git, each in a new environment outside the checkout,
# and runs the main job there. Both are of the last commit: uncommitted changes are not tested.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
python=${PYTHON:-python3}
unset PYTHONPATH PYTHONDONTWRITEBYTECODE
export RBM_CACHE_DIR=$scratch/cache PIP_DISABLE_PIP_VERSION_CHECK=1

# Leaves the shell in an empty folder, with the new environment first on its path.
new_environment() {
    "$python" -m venv "$scratch/$1-env"
    PATH=$scratch/$1-env/bin:$PATH
    mkdir "$scratch/$1"
    cd "$scratch/$1"
}

install() {
    pip install --quiet --no-compile "$@"
}

main_job() {
    [[ $(python -c 'import rbmcli; print(rbmcli.__file__)') == "$scratch"/* ]]
    rbm --version
    rbm init symmetric
    rbm run symmetric.yaml --seed 1 --set 'estimators={mlmc: {epsilon: 0.05}}'
    rbm sweep --dims 5,10 --seed 1 --set 'estimators={mlmc: {epsilon: 0.05}}'
    rbm report results
    grep -q '<figure' results/report.html
    python - <<'PYTHON'
import pandas as pd

rows = pd.read_parquet("results/symmetric/estimates.parquet")
assert len(rows) and (rows["dim"] == 200).all() and (abs(rows["estimate"] - 0.4) < 0.15).all(), rows
PYTHON
}

git clone --quiet "$checkout" "$scratch/source"

(
    echo "== From a wheel"
    new_environment wheel
    pip wheel --quiet --no-deps --wheel-dir "$scratch/dist" "$scratch/source"
    install "$scratch"/dist/rbmcli-*.whl
    main_job
    echo "== Every template, and the example plugin"
    for template in "$scratch"/source/rbmcli/cli/templates/*.yaml; do
        rbm init "$(basename "$template" .yaml)" --to "starter-$(basename "$template")"
    done
    rbm check starter-*.yaml > /dev/null
    install "$scratch/source/examples/plugin"
    rbm run "$scratch/source/examples/plugin/ou.yaml"
)
(
    echo "== From git"
    new_environment git
    install "git+file://$scratch/source"
    main_job
)
echo "Both installs ran the main job, in $SECONDS s."
