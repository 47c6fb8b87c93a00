"""Turns a text into a vector, with an embedding model on ONNX Runtime."""

import hashlib
import json
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np
import onnxruntime
from numpy.typing import NDArray
from tokenizers import Tokenizer

from modoai.exceptions import ModoaiError
from modoai.search.semantic import model_files
from modoai.search.semantic.scripts import KnownScripts

Vector = NDArray[np.float32]

_POOLING: dict[str, Callable[[Vector], Vector]] = {
    "mean": lambda tokens: tokens.mean(axis=0),
    "max": lambda tokens: tokens.max(axis=0),
    "cls": lambda tokens: tokens[0],
    "lasttoken": lambda tokens: tokens[-1],
}
_MAX_REASON_LENGTH = 500
_UNRELATED_TEXTS = (
    "how to bake bread with rye flour",
    "The court dismissed the appeal of the tenant.",
    "orbits of the moons of Jupiter",
    "The compiler reports a missing header file.",
    "a violin concerto in three movements",
    "Her knee was operated on after the football match.",
)


class Model:
    """An embedding model. Several threads may use it at once."""

    def __init__(self, name: str) -> None:
        self.name = name
        with self._translating_errors():
            files = model_files.find(name)
            self._settings = files.settings
            self._pool = _POOLING[files.settings.pooling]
            cut = {"direction": "Right", "strategy": "LongestFirst", "stride": 0}
            tokenizer = json.loads(files.tokenizer.read_bytes())
            tokenizer |= {"padding": None, "truncation": {**cut, "max_length": files.settings.max_tokens}}
            self._scripts = KnownScripts(tokenizer)
            self._tokenizer = Tokenizer.from_str(json.dumps(tokenizer)).compile()
            options = onnxruntime.SessionOptions()
            options.intra_op_num_threads = 1  # One thread for each text is faster, and is safe across a fork.
            options.log_severity_level = 4  # Errors are raised, so they need not be printed too.
            self._session = onnxruntime.InferenceSession(files.weights, options, ["CPUExecutionProvider"])
            self._inputs = [each.name for each in self._session.get_inputs()]
            with files.weights.open("rb") as weights:
                self.fingerprint = f"{hashlib.file_digest(weights, 'sha256').hexdigest()} {tuple(files.settings)}"

    def can_read(self, text: str) -> bool:
        """Whether the text's vector would say something about its meaning."""
        return self._scripts.cover(text)

    def embed_query(self, text: str) -> Vector:
        return self._embed(self._settings.query_prefix + text)

    def embed_passage(self, text: str) -> Vector:
        return self._embed(self._settings.passage_prefix + text)

    def unrelated_similarity(self) -> float:
        """Returns the usual cosine of two unrelated texts. It is near 0 for some models, and above 0.7 for others."""
        queries = np.array([self.embed_query(text) for text in _UNRELATED_TEXTS])
        passages = np.array([self.embed_passage(text) for text in _UNRELATED_TEXTS])
        return float((queries @ passages.T)[~np.eye(len(queries), dtype=bool)].mean())

    def _embed(self, text: str) -> Vector:
        # Texts are not batched: with quantized weights, a text's vector would depend on the rest of its batch.
        with self._translating_errors():
            ids = np.array([self._tokenizer.encode(text.encode(errors="replace").decode()).ids], np.int64)
            inputs = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
            output = self._session.run(None, {name: inputs[name] for name in self._inputs})[0][0]
            return normalized(self._pool(output) if output.ndim == 2 else output)

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except ModoaiError:
            raise
        except Exception as error:  # The errors of the three libraries have no other base class in common.
            reason = textwrap.shorten(str(error).strip().partition("\n")[0], _MAX_REASON_LENGTH, placeholder=" …")
            raise ModoaiError(
                f"the model {self.name} cannot be used ({reason}): give --semantic-model a model in ONNX format,"
                " by its name on Hugging Face or by its folder"
            ) from error


@lru_cache(maxsize=1)
def load(name: str) -> Model:
    return Model(name)


def normalized(vector: Vector) -> Vector:
    return np.asarray(vector / (np.linalg.norm(vector) or 1), np.float32)
