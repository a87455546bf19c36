#!/usr/bin/env bash
# Tests both ends of what pyproject.toml allows: each dependency at its floor on the oldest Python, and the
# latest of each on the newest Python. With --short, only the tests that lean most on the libraries run.
# OLDEST_PYTHON and NEWEST_PYTHON name the interpreters; otherwise uv looks for them, and downloads any it lacks.
set -euo pipefail
cd "$(dirname "$0")/.."

uv=${UV:-.venv/bin/uv}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH

tests=(tests)
if [[ ${1:-} == --short ]]; then
    tests=(
        tests/cli/test_help.py tests/inputs tests/spec/test_bad_input.py tests/test_libraries.py
        "tests/test_cluster.py::test_a_worker_on_another_python_is_named_and_left_alive[ours]"
    )
fi

newest_python() {
    local minor candidate
    for minor in {20..12}; do
        for candidate in "python3.$minor" "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3."$minor".*/bin/python; do
            "$candidate" -c 'import sys; print(sys.executable)' 2> /dev/null && return
        done
    done
    echo ">=3.12"
}

# install END PYTHON RESOLUTION. The tools for testing have no floors, so they come at their latest.
install() {
    local python=$scratch/$1/bin/python
    "$uv" venv --quiet --python "$2" "$scratch/$1"
    "$uv" pip install --quiet --python "$python" --resolution "$3" --only-binary :all: -r pyproject.toml --extra cluster
    "$uv" pip install --quiet --python "$python" hypothesis jsonschema pytest
    "$uv" pip install --quiet --python "$python" --no-deps --editable .
}

check() {
    echo "== The $1 versions, on $("$scratch/$1/bin/python" --version)"
    PATH=$scratch/$1/bin:$PATH RBM_CACHE_DIR=$scratch/$1/cache \
        python -m pytest -q -p no:cacheprovider --basetemp "$scratch/$1/tmp" "${tests[@]}"
}

install lowest "${OLDEST_PYTHON:-3.11}" lowest-direct
install newest "${NEWEST_PYTHON:-$(newest_python)}" highest
# A cluster worker that has the same Dask as the newest environment, and another Python.
"$uv" venv --quiet --python "${OLDEST_PYTHON:-3.11}" "$scratch/worker"
"$uv" pip freeze --quiet --python "$scratch/newest/bin/python" | grep -E '^(dask|distributed)==' |
    "$uv" pip install --quiet --python "$scratch/worker/bin/python" -r -

check lowest > "$scratch/lowest.log" 2>&1 &
lowest=$!
status=0
RBM_TEST_OTHER_PYTHON=$scratch/worker/bin/python check newest || status=1
wait "$lowest" || status=1
cat "$scratch/lowest.log"
exit "$status"
