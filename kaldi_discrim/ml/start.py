"""What training starts from: its features, its tree, a flat model and the first alignments."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import Floats, ints
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.job_files import ALIGNMENTS, JobFiles
from kaldi_discrim.dirs.model import (
    ModelDirectory,
    write_delta_options,
    write_final_model,
    write_lda_matrix,
    write_splice_options,
    write_tree,
)
from kaldi_discrim.dirs.result import Result
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.lda import estimate_lda
from kaldi_discrim.formats.matrix import read_matrix
from kaldi_discrim.io.files import load
from kaldi_discrim.ml.hooks import adapt
from kaldi_discrim.ml.workspace import Workspace, with_model
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.model.transitions import TransitionModel
from kaldi_discrim.passes.adaptation import check_adaptable
from kaldi_discrim.passes.aligned_frames import AlignedFrames
from kaldi_discrim.passes.first_alignments import ConversionPass, EqualAlignmentPass
from kaldi_discrim.passes.lda import LdaPass
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.passes.tree_statistics import TreePass
from kaldi_discrim.tree.building import build_tree
from kaldi_discrim.tree.clustering import Phones, cluster_phones
from kaldi_discrim.tree.roots import monophone_tree
from kaldi_discrim.tree.transitions import transitions_of

FIRST_MODEL, QUESTIONS = "0/model", "questions.int"


def flat_start(work: Workspace, data: DataDirectory) -> AlignedFrames:
    """Starts monophones from nothing but the transcripts."""

    def write(out: Result) -> None:
        write_tree(out, tree := monophone_tree(work.phones.sets, work.phones.topology))
        _write_flat_model(out, transitions_of(tree, work.phones.topology), _write_deltas(work, data, out))

    source = ModelAndData(work.model(FIRST_MODEL, write), data)
    return AlignedFrames(source, work.alignments("0/ali", EqualAlignmentPass(source, work.lang)))


def with_deltas(work: Workspace, data: DataDirectory, aligner: ModelDirectory) -> AlignedFrames:
    """Pairs a directory's alignments with delta features."""
    model_dir = work.model(
        "deltas", lambda out: _write_flat_model(out, aligner.transitions, _write_deltas(work, data, out))
    )
    return _aligned(model_dir, data, aligner)


def with_lda(work: Workspace, data: DataDirectory, aligner: ModelDirectory) -> AlignedFrames:
    """Pairs a directory's alignments with spliced features, projected so as to tell its pdfs apart."""
    options = work.options.features

    def write(out: Result, matrix: Floats | None = None, full: Floats | None = None) -> None:
        """With no `matrix`, the spliced features stay as they are."""
        window = write_splice_options(out, options.cmvn_opts, options.splice_opts)
        matrix = np.eye(window * data.raw_dim()) if matrix is None else matrix
        if matrix.shape[1] - window * data.raw_dim() not in (0, 1):
            raise DiscrimError(
                f"{options.use_lda_mat} takes {matrix.shape[1]} features per frame, but {data.directory} gives "
                f"{data.raw_dim()}, spliced over {window} frames. Give the --splice-opts that it was made with"
            )
        write_lda_matrix(out, matrix, full)
        _write_flat_model(out, aligner.transitions, len(matrix))

    def estimate(out: Result) -> None:
        if options.use_lda_mat:
            return write(out, load(Path(options.use_lda_mat), read_matrix))
        spliced = _aligned(work.model("spliced", write), data, aligner)
        if options.dim > spliced.source.features.dim:
            raise DiscrimError(
                f"--dim is {options.dim}, but {data.directory} gives only {spliced.source.features.dim} features per "
                "frame after splicing. Give a smaller --dim, or more context in --splice-opts"
            )
        totals = work.run(LdaPass(spliced, work.lang), out)
        if not totals.frames:
            raise DiscrimError(f"{aligner.directory} aligns all of {data.directory} to silence, so LDA has no frames")
        full = estimate_lda(totals.sums["classes"], totals.sums["scatter"])
        return write(out, full[: options.dim], full)

    return _aligned(work.model("lda", estimate), data, aligner)


def with_transforms(work: Workspace, data: DataDirectory, aligner: ModelDirectory) -> AlignedFrames:
    """Pairs a directory's alignments with its own features, adapted by its transforms or else by new ones."""
    frames = _aligned(aligner, data, aligner)
    check_adaptable(frames.source)
    if aligner.has_transforms:
        return replace(frames, source=frames.source.with_model(aligner, aligner.directory))
    return adapt(work, frames, 0)


def with_new_tree(work: Workspace, frames: AlignedFrames, aligner: ModelDirectory) -> AlignedFrames:
    """Builds a tree from the frames, or else keeps the aligner's, and converts the alignments to it."""
    options, phones = work.options, work.phones

    def write(out: Result) -> None:
        if options.train_tree:
            centre = options.tree.central_position
            task = TreePass(frames, options.tree.context_width, centre, phones.context_independent)
            statistics = work.run(task, out).sums["tree"]
            _write_questions(
                out, questions := [*cluster_phones(statistics, centre, phones.sets), *phones.extra_questions]
            )
            tree = build_tree(statistics, phones, questions, options.schedule.num_leaves or 0, options.tree)
        else:
            tree = aligner.tree
        frames.source.model_dir.copy_features_to(out)
        write_tree(out, tree)
        _write_flat_model(out, transitions_of(tree, phones.topology), frames.source.features.dim)

    model_dir = work.model(FIRST_MODEL, write)
    return replace(
        with_model(frames, model_dir), alignments=work.alignments("0/ali", ConversionPass(frames, model_dir))
    )


def _aligned(model_dir: ModelDirectory, data: DataDirectory, aligner: ModelDirectory) -> AlignedFrames:
    return AlignedFrames(ModelAndData(model_dir, data), JobFiles(aligner.directory, ALIGNMENTS))


def _write_deltas(work: Workspace, data: DataDirectory, out: Result) -> int:
    """Writes the options of delta features, and returns their dimension."""
    deltas = write_delta_options(out, work.options.features.cmvn_opts, work.options.features.delta_opts)
    return (deltas.truncate or data.raw_dim()) * (1 + deltas.delta_order)


def _write_flat_model(out: Result, transitions: TransitionModel, dim: int) -> None:
    """Writes a model that has the same Gaussian for every pdf. It is enough to pair alignments with features."""
    count = transitions.num_pdfs
    gmms = Gmms(ints(np.arange(count + 1)), np.ones(count), np.zeros((count, dim)), np.ones((count, dim)))
    write_final_model(out, Model(transitions, gmms))


def _write_questions(out: Result, questions: Sequence[Phones]) -> None:
    out.write(QUESTIONS, "".join(" ".join(map(str, phones)) + "\n" for phones in questions).encode())
