#!/bin/bash
# One run on every task of the job. Give it the arguments of 'neurolight fit':
#   sbatch --gpus-per-node 4 fit.sbatch --config vcv-rl-paper --data.manifest data.csv --out runs/a
# After a time limit, submit the same line again. A requeued job resumes by itself.
#SBATCH --nodes 1
#SBATCH --ntasks-per-node 4
#SBATCH --cpus-per-task 8
#SBATCH --time 24:00:00
#SBATCH --requeue
#SBATCH --open-mode append

# If one rank ends with an error, --kill-on-bad-exit keeps the others from waiting for it.
srun --kill-on-bad-exit --cpus-per-task "$SLURM_CPUS_PER_TASK" neurolight fit "$@" \
    --trainer.num_nodes "$SLURM_JOB_NUM_NODES" --trainer.devices "$SLURM_NTASKS_PER_NODE"
