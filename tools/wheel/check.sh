#!/usr/bin/env bash
# check.sh WHEEL: fits a .csv and a .mat with the wheel, in a root folder that holds only Python, NumPy and the oldest C
# library that the wheel claims to run on.
set -euo pipefail
wheel=$(realpath "${1:?usage: check.sh WHEEL}")
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT

micromamba create --quiet --yes --prefix "$root/usr" --override-channels --channel conda-forge \
  python=3.12 pip libstdcxx sysroot_linux-64=2.28
"$root/usr/bin/pip" install --quiet --no-compile --root-user-action=ignore "$wheel" scipy
mkdir "$root"/{proc,tmp}
ln -s usr/x86_64-conda-linux-gnu/sysroot/lib64 "$root/lib64"
"$root/usr/bin/python" -B - "$root/tmp" <<'PYTHON'
import sys, amore, numpy, scipy.io
data = amore.generate("hopper", series=4, noise=0)
columns = {name: data[name] for name in ("series", "t", "l", "v")}
scipy.io.savemat(sys.argv[1] + "/hopper.mat", columns, do_compression=True)
numpy.savetxt(sys.argv[1] + "/hopper.csv", numpy.column_stack([*columns.values()]), delimiter=",", header=",".join(columns), comments="")
PYTHON

inside() {
  env -i LD_LIBRARY_PATH=/usr/lib "$(command -v unshare)" --map-root-user --pid --fork --mount-proc --root="$root" \
    --wd=/tmp /usr/bin/python -B "$@"
}
for file in hopper.csv hopper.mat; do
  inside /usr/bin/amore-run --quiet $file | grep 'dv/dt = 11 - 10 l'
  inside -c "import amore; print(amore.Amore().fit('$file').equations())" | grep 'dv/dt = 11 - 10 l'
done
# Each library that is loaded on use finds all that it needs.
inside -c "
import amore, ctypes, pathlib
print([ctypes.CDLL(str(file)) and file.name for file in (pathlib.Path(amore.__file__).parent / 'lib').iterdir()])"
