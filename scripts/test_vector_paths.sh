#!/usr/bin/env bash
# Compares the vector code that this processor runs with the plain code, byte for byte. The first is optimised as in a
# release, and the second hardly. Both do the same arithmetic in the same order, so a difference is a
# miscompilation, such as https://github.com/llvm/llvm-project/issues/215453 under AVX-512.
# The plain code emulates the fused multiply-add, so the processor must have one.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT

vector=$(realpath "${1:?name an optimised ame, such as target/release/ame}")

# The plain program is built without the tests' checks, on the libraries that they have built. Naming the examples, of
# which there are none, gives those the features that they have in the tests.
settings=()
for setting in opt-level=1 debug=false debug-assertions=false overflow-checks=false codegen-units=16; do
    settings+=(--config "profile.dev.package.ame.$setting")
done
AME_EMULATE_FMA=1 cargo build --locked --quiet --bin ame --examples "${settings[@]}" \
    --no-default-features --features cli,dicom,hdf5-filters,matlab,microscopes,nifti,npz
cp "${CARGO_TARGET_DIR:-target}/debug/ame" "$work/plain"
ln -s "$vector" "$work/vector"
cp assets/*.png "$work"
cd "$work"

# Odd sides leave remainders after whole vectors, which is where masked loads are used.
./plain simulate noise phantom --size 61 --sigma 9 -o odd.npy -q
./plain simulate noise astronaut.png --gain 3 -o colour.png -q
./plain simulate noise quadratic --size 203 --sigma 0.1 -o signal.npy -q
./plain simulate fourier phantom --size 45 --sigma 3 -o kspace.npy -q
./plain simulate tomo phantom --size 53 --views 19 --sigma 30 -o sinogram.npy -q
./plain simulate tomo phantom --size 99 --views 131 --sigma 30 -o views.npy -q
./plain simulate noise sine --size 61 --sigma 1 -o data.npy -q

status=0
while read -ra words; do
    for build in plain vector; do
        "./$build" "${words[@]}" -o "$build.npy" 2> "$build.log" || { cat "$build.log" >&2; exit 1; }
    done
    if ! cmp --silent plain.npy vector.npy; then
        echo "differs: ame ${words[*]}" >&2
        status=1
    fi
done << 'COMMANDS'
denoise odd.npy --l1 --nonneg
denoise odd.npy --l1 --order 2 --levels 3 --boundary periodic
denoise odd.npy --patch
denoise colour.png --patch
denoise colour.png --axes ZYX --l1
denoise colour.png --axes YXZ --l1 --order 2
denoise signal.npy --l1
denoise colour.png --axes YXC --noise speckle --l1
denoise colour.png --axes YXT --joint
deconv odd.npy --psf-sigma 1.2 --sources
deconv odd.npy --psf-sigma 1.2 --select classic
deconv odd.npy --psf-disk 2.2 --boundary reflect --l1
deconv odd.npy --psf-motion 7,30 --l1 --nonneg
deconv camera-blurred.png --psf-sigma auto --patch
fourier kspace.npy --l1
fourier kspace.npy --l1 --real
fourier colour.png --axes YXC --dc center
tomo sinogram.npy --fbp
tomo sinogram.npy --l1
tomo views.npy --l2
solve data.npy --matrix odd.npy --l1
simulate blur colour.png --psf-sigma 0.9
COMMANDS
exit "$status"
