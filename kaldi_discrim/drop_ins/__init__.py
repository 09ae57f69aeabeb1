"""The scripts that stand in for Kaldi's, and what the variables of each mean here.

A drop-in does in the shell what only the shell can: it sources path.sh and each --config. It hands the resulting
variables and its own arguments to `kaldi-discrim drop-in`, which calls `DropIn.translate`.

A new one is a row of `DROP_INS` in the file for its subject. `table.py` gathers those.
"""
