import sys

from kaldi_discrim.cli import main

sys.exit(main())
