#!/bin/sh
# Build the wheel, install it alone, and use it outside the checkout: command line, samples and window.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

"${PYTHON:-python3}" -m venv env
env/bin/pip install -q --target tools build
PYTHONPATH=tools env/bin/python -m build --outdir dist "$checkout" >build.log 2>&1 || { cat build.log; exit 1; }
env/bin/pip install -q --no-compile dist/*.whl

env/bin/classy run --sample indian-pines --out results --quiet
test -s results/clusters.tif && test -s results/report.html
env/bin/python -c 'from classy_gui.extensions.manual.viewer import manual_folder
assert (manual_folder() / "index.md").is_file()'

# The window must still be open when the time is up, and have printed no error.
status=0
HOME="$scratch" xvfb-run -a timeout 10 env/bin/classy-gui 2>window.log || status=$?
if [ "$status" != 124 ] || grep -q Traceback window.log; then
    cat window.log
    exit 1
fi
echo "The wheel runs outside the checkout."
