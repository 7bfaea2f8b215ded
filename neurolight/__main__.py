"""`python -m neurolight`, which is how torchrun and SLURM start the command."""

import sys

from neurolight.cli import main

if __name__ == "__main__":
    sys.exit(main())
