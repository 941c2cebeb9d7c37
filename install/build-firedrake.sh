#!/usr/bin/env bash
# Build Firedrake from Debian's packages and PyPI into the virtual environment PREFIX.
# Each finished stage leaves a stamp, so a second call carries on where the first stopped.
# The compiled extensions hold the path of PREFIX: it cannot be moved afterwards.
set -euo pipefail
prefix=${1:?usage: build-firedrake.sh PREFIX}
pins=$(cd "$(dirname "$0")" && pwd)/firedrake-pins.txt
log=$prefix/build.log
system_packages=(
  build-essential gfortran pkg-config bison flex ninja-build zlib1g-dev libopenblas-dev
  libopenmpi-dev openmpi-bin libhdf5-openmpi-dev libscalapack-openmpi-dev libmumps-dev
  libptscotch-dev libsuitesparse-dev
)

install_system_packages() {
  local wanted=("${system_packages[@]}") missing=() elevate=() package
  if [[ $("$python" -c 'import sys; print(sys.base_prefix)') == /usr ]]; then
    # By its version: on Ubuntu 22.04, python3-dev is that of Python 3.10.
    package=$("$python" -c 'import sys; print("python%d.%d" % sys.version_info[:2])')
    wanted+=("$package-dev" "$package-venv")
  fi
  for package in "${wanted[@]}"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  echo "Installing system packages (about 1 min): ${missing[*]}"
  if (($(id -u) != 0)); then
    echo "This needs root, so sudo may ask for your password. Nothing else runs under sudo."
    elevate=(sudo)
  fi
  "${elevate[@]}" apt-get update >>"$log" 2>&1
  "${elevate[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y --no-install-recommends "${missing[@]}" >>"$log" 2>&1
}

# pip's cache stays off: a cached wheel would point at the PETSc of another prefix.
pinned() { "$prefix/bin/python" -m pip install --no-cache-dir --constraint "$pins" "$@"; }

# compiled LEVEL PACKAGE...: isolated builds would compile their own mpi4py and PETSc first.
compiled() {
  local flags="$1 -g0"
  shift
  PETSC_DIR=$("$prefix/bin/python" -m petsc --prefix) CFLAGS=$flags CXXFLAGS=$flags \
    pinned --no-build-isolation "$@"
}

build_tools() {
  "$python" -m venv "$prefix"
  pinned --upgrade pip setuptools wheel cython numpy pkgconfig pybind11 mpi4py
}

# Debian 12's hypre does not compile against this PETSc; multigrid comes from the built-in GAMG.
build_petsc() {
  local hdf5 options
  hdf5=/usr/lib/$(gcc -dumpmachine)/hdf5/openmpi
  options=(
    --with-fortran-bindings=0 --with-x=0 --with-zlib=1 --with-mumps=1 "--with-make-np=$(OMP_NUM_THREADS= nproc)"
    COPTFLAGS=-O2 CXXOPTFLAGS=-O2 FOPTFLAGS=-O2
    --with-blaslapack-lib=-lopenblas --with-scalapack-lib=-lscalapack-openmpi
    --with-hdf5-include=/usr/include/hdf5/openmpi
    "--with-hdf5-lib=[$hdf5/libhdf5_hl.so,$hdf5/libhdf5.so]"
    --with-ptscotch-include=/usr/include/scotch
    "--with-ptscotch-lib=[-lptesmumps,-lptscotch,-lptscotcherr,-lscotch,-lscotcherr]"
    --with-suitesparse-include=/usr/include/suitesparse
    "--with-suitesparse-lib=[-lspqr,-lumfpack,-lklu,-lcholmod,-lbtf,-lccolamd,-lcolamd,-lcamd,-lamd,-lsuitesparseconfig]"
  )
  PETSC_CONFIGURE_OPTIONS="${options[*]}" pinned petsc
}

# The pinned packages that need no PETSc. What is there already stays as it is.
install_dependencies() {
  local packages
  mapfile -t packages < <(grep -Ev '^(#|(firedrake|h5py|petsc|petsc4py)==)' "$pins")
  pinned --no-deps "${packages[@]}"
}

# petsc4py is one huge C file, which takes one core; the other does all else that it can.
# Both bindings only pass calls on. -O2 would add minutes to save 20 ns a call.
build_bindings() {
  {
    CC=mpicc HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi compiled -O1 --no-deps --no-binary h5py h5py
    install_dependencies
  } &
  local others=$!
  compiled -O1 --no-deps petsc4py
  wait "$others"
}

build_firedrake() {
  install_dependencies # for a build that an earlier release began
  CC=mpicc CXX=mpicxx compiled -O2 firedrake
  "$prefix/bin/python" -c 'import firedrake; firedrake.UnitSquareMesh(1, 1)'
}

stage() {
  local action=$1 description=$2 started=$SECONDS
  [[ -e $prefix/$action.done ]] && return
  printf '  %s ... ' "$description"
  "$action" >>"$log" 2>&1
  touch "$prefix/$action.done"
  echo "$((SECONDS - started)) s"
}

report_failure() {
  (($? == 0)) && return
  printf '\nThe build stopped; see the end of %s. Run it again to carry on.\n' "$log" >&3
}

if ! command -v dpkg-query >/dev/null; then
  echo "The build needs Debian or Ubuntu. Elsewhere, install Firedrake as firedrakeproject.org" \
    "describes, activate its environment and run 'make install' again." >&2
  exit 1
fi

python=${PYTHON:-python3}
mkdir -p "$prefix"
exec 3>&2 9>"$prefix/build.lock"
flock --nonblock 9 || { echo "Waiting for another build in $prefix"; flock 9; }
trap report_failure EXIT

unset PETSC_DIR PETSC_ARCH
export OMP_NUM_THREADS=1 OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_btl=self,vader OMPI_MCA_oob_tcp_if_include=lo

install_system_packages
[[ -e $prefix/build_firedrake.done ]] && exit
echo "Building Firedrake in $prefix: 10 to 35 minutes on two cores, once. Log: $log"
stage build_tools "Python build tools (under 1 min)"
export PATH=$prefix/bin:$PATH
stage build_petsc "PETSc (about 12 min)"
stage build_bindings "petsc4py, h5py and Python packages (about 4 min)"
stage build_firedrake "Firedrake (about 2 min)"
echo "Firedrake was built in $((SECONDS / 60)) min $((SECONDS % 60)) s."
