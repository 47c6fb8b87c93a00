"""Finds the files of an embedding model, in a folder or on Hugging Face, and reads its settings."""

import json
import logging
from pathlib import Path
from typing import Any, NamedTuple

from huggingface_hub import constants, snapshot_download
from huggingface_hub.errors import HfHubHTTPError, LocalEntryNotFoundError
from huggingface_hub.utils.tqdm import disable_progress_bars

from modoai.exceptions import ModoaiError

DEFAULT_MAX_TOKENS = 256
_WEIGHTS = ("onnx/model_quantized.onnx", "onnx/model.onnx", "model_quantized.onnx", "model.onnx")
"""The first of these that a model has is used. Quantized weights are smaller and faster."""
_TOKENIZER = "tokenizer.json"
_POOLING, _PROMPTS, _LENGTH = "1_Pooling/config.json", "config_sentence_transformers.json", "sentence_bert_config.json"
_POOLING_MODES = {"cls_token": "cls", "lasttoken": "lasttoken", "max_tokens": "max"}


class ModelSettings(NamedTuple):
    pooling: str
    """How the vectors of a text's tokens become one: "mean", "cls", "max" or "lasttoken"."""
    query_prefix: str
    passage_prefix: str
    max_tokens: int


class ModelFiles(NamedTuple):
    weights: Path
    tokenizer: Path
    settings: ModelSettings


def find(name: str) -> ModelFiles:
    """`name` is an absolute path, or a name on Hugging Face. A model that is in the cache causes no request."""
    folder = Path(name) if Path(name).is_absolute() else _cached(name) or _download_or_explain(name)
    if not (weights := _weights_in(folder)):
        raise FileNotFoundError(f"it needs the files {_TOKENIZER} and onnx/model.onnx")
    return ModelFiles(weights, folder / _TOKENIZER, _settings(folder))


def _weights_in(folder: Path) -> Path | None:
    """Returns the file of weights, if the folder has one and a tokenizer too."""
    paths = (folder / name for name in _WEIGHTS) if (folder / _TOKENIZER).is_file() else ()
    return next(filter(Path.is_file, paths), None)


def _cached(name: str) -> Path | None:
    try:
        folder = Path(snapshot_download(name, allow_patterns=[_TOKENIZER], local_files_only=True))
    except LocalEntryNotFoundError:
        return None
    return folder if _weights_in(folder) else None


def _download_or_explain(name: str) -> Path:
    try:
        return _download(name)
    except (HfHubHTTPError, LocalEntryNotFoundError) as error:
        refusal = error if isinstance(error, HfHubHTTPError) else error.__cause__
        reason = f"status {refusal.response.status_code}" if isinstance(refusal, HfHubHTTPError) else "no connection"
        raise ModoaiError(
            f"the model {name} cannot be downloaded from Hugging Face ({reason}):"
            " check its name and the network, or give --semantic-model the model's folder"
        ) from error


def _download(name: str) -> Path:
    if constants.HF_HUB_OFFLINE:
        raise ModoaiError(
            f"the model {name} is not in Hugging Face's cache, and HF_HUB_OFFLINE forbids a download:"
            " unset that variable, or give --semantic-model the model's folder"
        )
    disable_progress_bars()
    # Otherwise each name in _WEIGHTS that the model lacks would get a warning.
    logging.getLogger("huggingface_hub").setLevel(logging.ERROR)
    # The weights come last, so that a folder which has them is complete.
    folder = Path(snapshot_download(name, allow_patterns=[_TOKENIZER, _POOLING, _PROMPTS, _LENGTH]))
    for weights in _WEIGHTS:
        if not _weights_in(folder):
            folder = Path(snapshot_download(name, allow_patterns=[weights, f"{weights}_data"]))
    return folder


def _settings(folder: Path) -> ModelSettings:
    """Reads the files in which Sentence Transformers keeps a model's settings."""
    pooling, prompts = _read(folder / _POOLING), _read(folder / _PROMPTS).get("prompts") or {}
    flagged = (mode for flag, mode in _POOLING_MODES.items() if pooling.get(f"pooling_mode_{flag}"))
    return ModelSettings(
        pooling.get("pooling_mode") or next(flagged, "mean"),
        prompts.get("query", ""),
        prompts.get("document") or prompts.get("passage", ""),
        _read(folder / _LENGTH).get("max_seq_length") or DEFAULT_MAX_TOKENS,
    )


def _read(path: Path) -> dict[str, Any]:
    return dict(json.loads(path.read_bytes())) if path.is_file() else {}
