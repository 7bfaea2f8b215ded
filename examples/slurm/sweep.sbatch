#!/bin/bash
# A sweep, with one worker for each member of the array. Give it the arguments of 'neurolight sweep':
#   sbatch --gpus 1 sweep.sbatch methods-3d --data.manifest data.csv --out runs/methods
# The workers share out the cells, and take over those of a worker that is killed.
#SBATCH --array 0-7
#SBATCH --ntasks 1
#SBATCH --cpus-per-task 8
#SBATCH --time 24:00:00
#SBATCH --requeue
#SBATCH --open-mode append

exec neurolight sweep "$@"
