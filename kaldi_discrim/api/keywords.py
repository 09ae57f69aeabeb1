"""The types of each function's `**options`. Written by tools/make_docs.py: edit the dataclasses, not this file."""

# ruff: noqa: E501, RUF100
# fmt: off

from pathlib import Path
from typing import Literal, TypedDict


class AdaptKeywords(TypedDict, total=False):
    cmd: str | Path | None
    """run.pl, queue.pl or slurm.pl with its options, to run a job per archive."""
    graph: str | Path | None
    """The graph to recognise the speech with; by default graph/ beside the model, or one made from G.fst."""
    max_skipped: float
    """Fail if a larger share of the utterances gives no result; by default only if all do."""
    max_unknown: float
    """Fail if words.txt lacks a larger share of the transcripts' words; 1 only warns."""
    nj: int
    """The number of archives to write, and of jobs with --cmd; at most one per speaker."""
    num_threads: int | None
    """The number of threads; by default one per core up to 8, or 1 per job with --cmd."""


class AlignKeywords(TypedDict, total=False):
    acwt: float
    """The acoustic scale, on which the beams are measured."""
    beam: float
    """Drop a path that costs this much more than the best at its frame."""
    boost_silence: float
    """Multiply the likelihoods of the optional silence by this."""
    careful: bool
    """Fail rather than finish the transcript far too early."""
    cmd: str | Path | None
    """run.pl, queue.pl or slurm.pl with its options, to run a job per archive."""
    ctm: bool
    """Also write the times of words and phones, to words.ctm and phones.ctm."""
    final_beam: float | None
    """Another --beam for the last pass, after any that fMLLR needs."""
    fmllr: bool | None
    """Estimate a transform for each speaker; by default if the model is speaker-adapted and none are given."""
    fmllr_min_count: float
    """fMLLR: a speaker needs more frames for a whole transform."""
    fmllr_update_type: Literal["full", "diag", "offset", "none"]
    """fMLLR: the elements to estimate."""
    lattice_beam: float
    """With --lattices: keep the phone sequences that are within this beam."""
    lattices: bool
    """Also write numerator lattices, with the other pronunciations and silences."""
    max_skipped: float
    """Fail if a larger share of the utterances gives no result; by default only if all do."""
    max_unknown: float
    """Fail if words.txt lacks a larger share of the transcripts' words; 1 only warns."""
    mfcc_config: str | Path | None
    """The features' mfcc.conf; by default Kaldi's settings, with C0 for energy."""
    nj: int
    """The number of archives to write, and of jobs with --cmd; at most one per speaker."""
    num_threads: int | None
    """The number of threads; by default one per core up to 8, or 1 per job with --cmd."""
    recording_ctm: bool
    """As --ctm, but with the recordings' ids and times, plain phone names and confidences."""
    retry_beam: float
    """The beam of a second try, if the first does not reach the end; 0 for none."""
    scores: bool
    """Also write scores.tsv, which lists first the transcripts that fit worst."""
    self_loop_scale: float
    """The scale on the log-probability of staying in an HMM state or leaving it."""
    silence_weight: float
    """fMLLR: what a frame of silence counts for."""
    textgrid: str | Path | None
    """A folder for a Praat TextGrid of each recording."""
    transform_dir: str | Path | None
    """A directory that has the speakers' fMLLR transforms already."""
    transition_scale: float
    """The scale on the log-probability of where an HMM state leads."""
    use_graphs: bool
    """Align with the graphs in <src-dir>/fsts.N.gz, and not with the transcripts."""
    vts: bool | None
    """Adapt the model to each utterance's noise by vector Taylor series (VTS); by default if its directory was made
    with VTS."""
    vts_passes: int | None
    """How many times to search and re-estimate the noise; by default 4."""
    vts_power: float | None
    """Assume that speech and noise add after the mel energies are raised to this power; by default 0.5."""
    write_graphs: bool
    """Also write each transcript's graph to fsts.N.gz, for Kaldi's later scripts."""


class BuildKeywords(TypedDict, total=False):
    cmd: str | Path | None
    """run.pl, queue.pl or slurm.pl with its options, to run a job per archive."""
    effort: Literal["normal", "high"]
    """High trains a second model to decode with too; it triples the time to build, and doubles that to decode."""
    held_out: float | None
    """The share of the speech to validate on, and not train on; by default from a tenth down to 30 minutes."""
    lm: str | Path | None
    """Text, an ARPA file or a grammar to decode with; by default the transcripts."""
    max_skipped: float
    """Fail if a larger share of the utterances is unusable."""
    max_unknown: float
    """Fail if words.txt lacks a larger share of the transcripts' words; 1 only warns."""
    mfcc_config: str | Path | None
    """Options of compute-mfcc-feats; by default --use-energy=false, and a sample rate to suit the corpus."""
    nj: int | None
    """The number of jobs; by default one for each 1000 utterances, and 4 or more."""
    num_leaves: int | None
    """The leaves of the last tree; by default from the amount of speech."""
    num_threads: int | None
    """The number of threads; by default one per core up to 8, or 1 per job with --cmd."""
    pitch: bool | None
    """Add pitch features; by default if the lexicon's phones have tones."""
    totgauss: int | None
    """The Gaussians of the model; by default from the amount of speech."""


class DecodeKeywords(TypedDict, total=False):
    acwt: float
    """The acoustic scale, on which the beams are measured."""
    adapt_model: str | Path | None
    """fMLLR: the model to estimate transforms for; by default final.adaptmdl, or else the one that decodes."""
    alignment_model: str | Path | None
    """fMLLR: the model of the first pass; by default final.alimdl."""
    beam: float
    """Drop a path that costs this much more than the best at its frame."""
    cmd: str | Path | None
    """run.pl, queue.pl or slurm.pl with its options, to run a job per archive."""
    ctm: str | Path | None
    """A file for the words, with their times and confidences."""
    decode_mbr: bool
    """Choose the words with the fewest expected errors, and not the best path."""
    details: bool
    """Write the errors by speaker, utterance and word, and other rates, to scoring_kaldi/wer_details."""
    final_model: str | Path | None
    """fMLLR: another model for the last pass alone."""
    first_beam: float
    """fMLLR: the beam of the first pass."""
    first_max_active: int
    """fMLLR: the most active states in the first pass."""
    fmllr: bool | None
    """Estimate a transform for each speaker; by default if the model is speaker-adapted and none are given."""
    fmllr_min_count: float
    """fMLLR: a speaker needs more frames for a whole transform."""
    fmllr_update_type: Literal["full", "diag", "offset", "none"]
    """fMLLR: the elements to estimate."""
    iter: str | Path | None
    """Decode with ITER.mdl, and not with structured.mdl or final.mdl."""
    json: str | Path | None
    """A file for the words and phones, with all that is known about them."""
    lattice_beam: float
    """Keep the word sequences that cost at most this much above the best."""
    lmwt: float | None
    """The language model's weight; by default the one with the fewest errors."""
    look_ahead: bool
    """Prune by how well each state fits the coming frames too; false prunes as Kaldi does."""
    max_active: int
    """Narrow the beam to keep at most this many states at a frame."""
    max_lmwt: int | None
    """The greatest weight to try; by default 17, or more while the errors keep falling."""
    max_mem: int
    """Narrow the beam of a lattice that takes more bytes than this to make."""
    max_skipped: float
    """Fail if a larger share of the utterances gives no result; by default only if all do."""
    max_unknown: float
    """Fail if words.txt lacks a larger share of the transcripts' words; 1 only warns."""
    mfcc_config: str | Path | None
    """The features' mfcc.conf; by default Kaldi's settings, with C0 for energy."""
    min_active: int
    """Widen the beam to keep at least this many."""
    min_lmwt: int | None
    """The least weight to try; by default 7, or less while the errors keep falling."""
    mllr: bool | None
    """End by adapting the means to each speaker, and rescoring; by default as the model's system.json says."""
    model: str | Path | None
    """The model's file; by default in the directory above <decode-dir>."""
    nbest: int | None
    """List this many sentences, with their posteriors, in nbest.txt and in --json."""
    nj: int
    """The number of archives to write, and of jobs with --cmd; at most one per speaker."""
    num_threads: int | None
    """The number of threads; by default one per core up to 8, or 1 per job with --cmd."""
    scoring_opts: str | Path | None
    """Options for that script."""
    scoring_script: str | Path | None
    """A script such as local/score.sh, to count the errors in our place."""
    si_dir: str | Path | None
    """fMLLR: a decode directory to take as the first pass."""
    silence_weight: float
    """fMLLR: what a frame of silence counts for."""
    skip_scoring: bool
    """Do not count errors, even if there are transcripts."""
    stage: int
    """If above 0, keep the lattices that are there, and only score them."""
    subtitle_format: Literal["srt", "vtt"]
    """SubRip or WebVTT."""
    subtitles: str | Path | None
    """A folder for the subtitles of each recording."""
    textgrid: str | Path | None
    """A folder for a Praat TextGrid of each recording."""
    transform_dir: str | Path | None
    """A directory that has the speakers' fMLLR transforms already."""
    vts: bool | None
    """Adapt the model to each utterance's noise by vector Taylor series (VTS); by default if its directory was made
    with VTS."""
    vts_passes: int | None
    """How many times to search and re-estimate the noise; by default 4."""
    vts_power: float | None
    """Assume that speech and noise add after the mel energies are raised to this power; by default 0.5."""
    wer_hyp_filter: str | Path | None
    """The same, for the hypotheses only."""
    wer_output_filter: str | Path | None
    """A command that the references and hypotheses pass through, such as local/wer_output_filter."""
    wer_ref_filter: str | Path | None
    """The same, for the references only."""
    whole_lm: bool
    """If make-graph had to prune the language model, rescore with the whole one."""
    word_determinize: bool
    """If false, keep a path for each pronunciation and silence in the lattices."""
    word_ins_penalty: float | None
    """The word insertion penalty; by default 0 with --lmwt, or else the best of 0, 0.5 and 1."""


class DenlatKeywords(TypedDict, total=False):
    acwt: float
    """The acoustic scale, on which the beams are measured."""
    beam: float
    """Drop a path that costs this much more than the best at its frame."""
    cmd: str | Path | None
    """run.pl, queue.pl or slurm.pl with its options, to run a job per archive."""
    lattice_beam: float
    """Keep the word sequences that cost at most this much above the best."""
    lm: str | Path | None
    """A G.fst or an ARPA file; by default a unigram of the transcripts."""
    look_ahead: bool
    """Prune by how well each state fits the coming frames too; false prunes as Kaldi does."""
    max_active: int
    """Narrow the beam to keep at most this many states at a frame."""
    max_mem: int
    """Narrow the beam of a lattice that takes more bytes than this to make."""
    max_skipped: float
    """Fail if a larger share of the utterances gives no result; by default only if all do."""
    max_unknown: float
    """Fail if words.txt lacks a larger share of the transcripts' words; 1 only warns."""
    mfcc_config: str | Path | None
    """The features' mfcc.conf; by default Kaldi's settings, with C0 for energy."""
    min_active: int
    """Widen the beam to keep at least this many."""
    nj: int
    """The number of archives to write, and of jobs with --cmd; at most one per speaker."""
    num_threads: int | None
    """The number of threads; by default one per core up to 8, or 1 per job with --cmd."""
    transform_dir: str | Path | None
    """A directory of fMLLR transforms, for a speaker-adapted model."""
    vts: bool | None
    """Adapt the model to each utterance's noise by vector Taylor series (VTS); by default if its directory was made
    with VTS."""
    vts_passes: int | None
    """How many times to search and re-estimate the noise; by default 4."""
    vts_power: float | None
    """Assume that speech and noise add after the mel energies are raised to this power; by default 0.5."""


class GraphKeywords(TypedDict, total=False):
    cmd: str | Path | None
    """run.pl, queue.pl or slurm.pl with its options, to build the graph as a job."""
    lm: str | Path | None
    """A G.fst, its text form, or an ARPA file; by default G.fst in <lang>."""
    max_growth: int
    """Stop if determinization multiplies the states by more than this."""
    max_ngrams: int
    """Prune a larger ARPA file to this size for the graph, and keep it whole for decode."""
    num_threads: int | None
    """Only passed to --cmd, since a graph is built on one thread."""
    remove_oov: bool
    """Leave the unknown word out of the graph."""
    self_loop_scale: float
    """The scale on the log-probability of staying in an HMM state or leaving it."""
    transition_scale: float
    """The scale on the log-probability of where an HMM state leads."""


class ScoreKeywords(TypedDict, total=False):
    ctm: str | Path | None
    """A file for the words, with their times and confidences."""
    decode_mbr: bool
    """Choose the words with the fewest expected errors, and not the best path."""
    details_dir: str | Path | None
    """A folder for the errors by speaker, utterance and word, and other rates."""
    feature_dir: str | Path | None
    """Where final.mat and the *_opts files are; by default beside the model."""
    json: str | Path | None
    """A file for the words and phones, with all that is known about them."""
    lmwt: float | None
    """The language model's weight; by default the one with the fewest errors."""
    max_lmwt: int | None
    """The greatest weight to try; by default 17, or more while the errors keep falling."""
    max_skipped: float
    """Fail if a larger share of the utterances is unusable."""
    max_unknown: float
    """Fail if words.txt lacks a larger share of the transcripts' words; 1 only warns."""
    mfcc_config: str | Path | None
    """The features' mfcc.conf; by default Kaldi's settings, with C0 for energy."""
    min_lmwt: int | None
    """The least weight to try; by default 7, or less while the errors keep falling."""
    nbest: int | None
    """List this many sentences, with their posteriors, in nbest.txt and in --json."""
    num_threads: int | None
    """The number of threads; by default one per core, up to 8."""
    subtitle_format: Literal["srt", "vtt"]
    """SubRip or WebVTT."""
    subtitles: str | Path | None
    """A folder for the subtitles of each recording."""
    textgrid: str | Path | None
    """A folder for a Praat TextGrid of each recording."""
    transform_dir: str | Path | None
    """Where the fMLLR transforms are; by default <decode-dir>, or where its log says."""
    vts: bool | None
    """Adapt the model to each utterance's noise by vector Taylor series (VTS); by default if its directory was made
    with VTS."""
    vts_passes: int | None
    """How many times to search and re-estimate the noise; by default 4."""
    vts_power: float | None
    """Assume that speech and noise add after the mel energies are raised to this power; by default 0.5."""
    wer_hyp_filter: str | Path | None
    """The same, for the hypotheses only."""
    wer_output_filter: str | Path | None
    """A command that the references and hypotheses pass through, such as local/wer_output_filter."""
    wer_ref_filter: str | Path | None
    """The same, for the references only."""
    word_ins_penalty: float | None
    """The word insertion penalty; by default 0 with --lmwt, or else the best of 0, 0.5 and 1."""


class TrainKeywords(TypedDict, total=False):
    acwt: float
    """The scale on acoustic log-likelihoods."""
    add_reference: bool
    """Add the alignment to each lattice that lacks its word sequence."""
    align_acwt: float
    """The acoustic scale, on which the beams are measured."""
    align_beam: float
    """Drop a path that costs this much more than the best at its frame."""
    align_careful: bool
    """Fail rather than finish the transcript far too early."""
    align_retry_beam: float
    """The beam of a second try, if the first does not reach the end; 0 for none."""
    align_self_loop_scale: float
    """The scale on the log-probability of staying in an HMM state or leaving it."""
    align_transition_scale: float
    """The scale on the log-probability of where an HMM state leads."""
    beam: float | None
    """Prune the lattices to this beam before training."""
    boost: float
    """As in boosted MMI: raise a path's score by this much for each frame with a wrong phone."""
    cache: bool
    """If false, write no cache: this saves disk space, but compiles the lattices in every iteration."""
    cache_dir: str | Path | None
    """Keep the cache of compiled lattices and features here, so that later runs can reuse it."""
    cancel: bool
    """mmi, h-criterion: cancel numerator against denominator posteriors on each frame."""
    cmd: str | Path | None
    """run.pl, queue.pl or slurm.pl with its options, to run a job per archive."""
    combine_lats: Literal["sum", "merge"]
    """With --extra-lats: sum the statistics of each set of lattices, or merge the sets into one lattice per
    utterance."""
    context_dependent: bool
    """mpe, exact-mpe: count a phone as correct only if its pdfs match the reference's too."""
    covariance_tau: float | None
    """Full covariances: --tau for the covariances alone; by default 10 times --tau."""
    criterion: str
    """The objective to maximise: a name, or a weighted sum such as mpe,mmi:0.1."""
    cross_validation: bool
    """With --held-out: train a second model without those speakers, so that final.mdl can learn from them too."""
    d_rule: Literal["e", "halfmax", "schlueter", "global", "kaldi", "kaldi-mmi"]
    """ebw, quasi-newton: how each Gaussian's damping constant D is set; e takes E times its denominator count, or more
    if its variances need that to stay positive."""
    denlat_beam: float
    """Drop a path that costs this much more than the best at its frame."""
    denlat_lattice_beam: float
    """Keep the word sequences that cost at most this much above the best."""
    denlats_acwt: float
    """The acoustic scale, on which the beams are measured."""
    denlats_beam: float
    """Drop a path that costs this much more than the best at its frame."""
    denlats_lattice_beam: float
    """Keep the word sequences that cost at most this much above the best."""
    denlats_look_ahead: bool
    """Prune by how well each state fits the coming frames too; false prunes as Kaldi does."""
    denlats_max_active: int
    """Narrow the beam to keep at most this many states at a frame."""
    denlats_max_mem: int
    """Narrow the beam of a lattice that takes more bytes than this to make."""
    denlats_min_active: int
    """Widen the beam to keep at least this many."""
    dev_data: str | Path | None
    """A data directory to validate on, in place of held-out speakers; needs --dev-lats."""
    dev_lats: str | Path | None
    """A decode directory for --dev-data, with trans.N if the model is speaker-adapted."""
    drop_frames: bool
    """mmi, h-criterion: ignore frames on which the lattice lacks the alignment's state."""
    e: float
    """The constant E of extended Baum-Welch; larger values give smaller updates."""
    e_increment: float
    """Add this to E after each iteration."""
    extra_lats: str | Path | None
    """More directories of denominator lattices, separated by commas."""
    fmpe: bool
    """Train an fMPE transform of the features by --criterion, and then the model."""
    fmpe_iters: int
    """The iterations of the transform, which come before the --num-iters."""
    forward_backward: Literal["fixed", "exact-match", "full-search"]
    """How arcs are scored: fixed keeps the lattice's state alignments, as Kaldi does; exact-match re-aligns the states
    within each phone; full-search also moves the phone boundaries."""
    h: float
    """h-criterion: the weight of the denominator; 0 is ML and 1 is MMI."""
    held_out: float
    """The share of the training speakers to hold out for validation."""
    indirect_derivative: bool
    """Move the model along with the features, and allow for that in the gradient; it takes three passes."""
    insertion_cost: float
    """mpe, mwe, exact-mpe, exact-mwe: the cost of an insertion; other errors cost 1."""
    l2_weight: float
    """The penalty on the square of each element of the transform."""
    lattice_lm: str | Path | None
    """The G.fst that made the lattices, for --lm and --add-reference; by default the one in <denlat-dir>, or else a
    unigram of the transcripts."""
    learning_rate: float
    """The most that an element of the transform moves in an iteration."""
    lm: str | Path | None
    """A G.fst whose costs replace the lattices' language model costs."""
    lm_scale: float
    """The scale on graph costs (LM, pronunciation and transition costs)."""
    max_skipped: float
    """Fail if a larger share of the utterances is unusable."""
    max_unknown: float
    """Fail if words.txt lacks a larger share of the transcripts' words; 1 only warns."""
    mce_exponent: float
    """mce: raise each path's scaled probability to this power."""
    mce_slope: float
    """mce: the slope of the sigmoid that smooths the count of sentence errors."""
    min_posterior: float
    """exact-mpe, exact-mwe: ignore arcs whose posterior is below this."""
    nj: int
    """The number of archives of alignments and of lattices, and of jobs with --cmd."""
    num_iters: int
    """The number of iterations; with validation, training may stop sooner."""
    num_lats: str | Path | None
    """A directory of numerator lattices, to use in place of the alignments."""
    num_threads: int | None
    """The number of threads; by default one per core up to 8, or 1 per job with --cmd."""
    off_diagonal_tau: float
    """Full covariances: shrink the off-diagonal elements of ML estimates in the prior by frames / (frames + this)."""
    one_silence_class: bool
    """smbr: count any silence phone as correct where the reference has silence."""
    patience: int
    """Stop after this many iterations in which the validation WER reaches no new low."""
    phone_penalty: float
    """A cost added to a path for each phone on it."""
    position_margin: int
    """exact-mpe, exact-mwe: match an arc only to reference phones or words within this many places of the one spoken at
    its time."""
    prior: Literal["model", "ml", "mmi", "fixed", "map"]
    """What --tau smooths towards: the current model, this iteration's ML estimate (I-smoothing), its MMI estimate,
    --prior-model, or a MAP estimate from --prior-model."""
    prior_model: str | Path | None
    """The model for --prior fixed and --prior map; by default the starting model."""
    prior_tau: float
    """--prior mmi and --prior map: the smoothing used in estimating the prior itself, in frames."""
    reference_silence: bool
    """mpe: count a phone where the reference has silence as a substitution, not an insertion."""
    sat: bool
    """First train the model adaptively, with an fMLLR transform for each speaker."""
    sat_rounds: int
    """With --sat: how many times to re-estimate the transforms and the model."""
    schedule: str | Path | None
    """What each iteration updates, in place of those two counts: words such as 'features model features model'."""
    shorten_steps: bool
    """Halve the step whenever the objective gets worse."""
    stage: int | None
    """Start again from N.mdl and redo the later iterations; 0 overwrites an earlier run."""
    step: float
    """How far to move from the old model to the updated one; 1 is all the way."""
    tau: float
    """The strength of smoothing: each Gaussian gets this many frames' worth of the prior."""
    tau_by_dimension: bool
    """Smooth more in the feature dimensions where the Gaussians differ least."""
    time_margin: int
    """full-search: how many frames a phone boundary may move."""
    transform_dir: str | Path | None
    """A directory that has the speakers' fMLLR transforms already."""
    transition_tau: float
    """As --tau, for the transition probabilities of each state."""
    ubm: str | Path | None
    """A final.dubm, or its directory; by default a UBM is trained."""
    ubm_size: int
    """The number of Gaussians of a UBM that is trained."""
    update: Literal["ebw", "linear-den", "newton", "quasi-newton", "rprop"]
    """The update rule for means and variances; ebw is extended Baum-Welch."""
    update_flags: str
    """What to update: m means, v variances, w weights, t transitions."""
    variance_floor: float
    """Floor variances at this percentile of all the variances in their dimension."""
    weight_c: float
    """The constant C of --weight-update; larger values give smaller updates."""
    weight_tau: float
    """As --tau, for the weights of each mixture."""
    weight_update: Literal["ebw", "kaldi", "normandin"]
    """The update rule for mixture weights and transition probabilities."""


class UpdateKeywords(TypedDict, total=False):
    covariance_tau: float | None
    """Full covariances: --tau for the covariances alone; by default 10 times --tau."""
    d_rule: Literal["e", "halfmax", "schlueter", "global", "kaldi", "kaldi-mmi"]
    """ebw, quasi-newton: how each Gaussian's damping constant D is set; e takes E times its denominator count, or more
    if its variances need that to stay positive."""
    e: float
    """The constant E of extended Baum-Welch; larger values give smaller updates."""
    e_increment: float
    """Add this to E after each iteration."""
    off_diagonal_tau: float
    """Full covariances: shrink the off-diagonal elements of ML estimates in the prior by frames / (frames + this)."""
    prior: Literal["model", "ml", "mmi", "fixed", "map"]
    """What --tau smooths towards: the current model, this iteration's ML estimate (I-smoothing), its MMI estimate,
    --prior-model, or a MAP estimate from --prior-model."""
    prior_model: str | Path | None
    """The model for --prior fixed and --prior map; by default the starting model."""
    prior_tau: float
    """--prior mmi and --prior map: the smoothing used in estimating the prior itself, in frames."""
    tau: float
    """The strength of smoothing: each Gaussian gets this many frames' worth of the prior."""
    tau_by_dimension: bool
    """Smooth more in the feature dimensions where the Gaussians differ least."""
    transition_tau: float
    """As --tau, for the transition probabilities of each state."""
    update: Literal["ebw", "linear-den", "newton", "quasi-newton", "rprop"]
    """The update rule for means and variances; ebw is extended Baum-Welch."""
    update_flags: str
    """What to update: m means, v variances, w weights, t transitions."""
    variance_floor: float
    """Floor variances at this percentile of all the variances in their dimension."""
    weight_c: float
    """The constant C of --weight-update; larger values give smaller updates."""
    weight_tau: float
    """As --tau, for the weights of each mixture."""
    weight_update: Literal["ebw", "kaldi", "normandin"]
    """The update rule for mixture weights and transition probabilities."""
