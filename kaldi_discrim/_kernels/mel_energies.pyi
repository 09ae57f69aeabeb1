from kaldi_discrim.arrays import Floats32, Ints

def mel_energies(
    lanes: int,
    samples: Floats32,
    shift: int,
    window: Floats32,
    roots: Floats32,
    weights: Floats32,
    spans: Ints,
    *,
    dither: float,
    seed: int,
    preemphasis: float,
    remove_dc_offset: bool,
    raw_energy: bool,
    use_power: bool,
) -> tuple[Floats32, Floats32]: ...
