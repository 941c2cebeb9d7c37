#!/bin/bash
# Untried: no Slurm cluster has run this. Submit it from a checkout after `make install`.
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=04:00:00
#SBATCH --signal=TERM@300

# Debian's Open MPI needs --mpi=pmix; without it every task would be a run of its own.
# One large run. SIGTERM leaves a checkpoint; submit again to carry on.
srun --mpi=pmix .venv/bin/chemorep run case.toml --out runs/large --resume

# Or a study: rank 0 hands out the runs, and each other rank does one at a time.
# srun --mpi=pmix .venv/bin/chemorep study stability
