#!/bin/bash
# Runs mrip under Slurm, over as many time slices as it takes.
#
#     sbatch --ntasks=65 --time=4:00:00 launch/slurm.sbatch clinic.py:model --precision 0.001
#
# One task analyses. Before the time limit the run saves its state and the job queues itself again.
# The result goes to mrip-JOBID.json. LAUNCHER may be "srun --mpi=pmix" or whatever your site uses.
#SBATCH --job-name=mrip
#SBATCH --ntasks=2
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@60
set -u
state=mrip-$SLURM_JOB_ID.state.json

# In the background, because the shell handles no signal while a command is in the foreground.
${LAUNCHER:-mpiexec -n $SLURM_NTASKS} mrip run --save "$state" --resume "$state" --json "$@" \
    >"mrip-$SLURM_JOB_ID.json" &
launcher=$!

out_of_time=
trap 'out_of_time=yes; kill -TERM $launcher' USR1
wait $launcher
status=$?
if [ -n "$out_of_time" ]; then
    wait $launcher
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
