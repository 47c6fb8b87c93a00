from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modoai.extractors import words
from modoai.protocol.xmltext import escape


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("The smp_mb() call, x86-64!", "the smp mb call x86 64"),
        ("Straße ﬁn ＡＢＣ Cafe\u0301—ΟΔΟΣ", "strasse fin abc café οδοσ"),
        ("soft\u00adly\u00a0spoken", "softly spoken"),
        ("東京都のLinux版 한국어", "東京 京都 都の linux 版 한국 국어"),
        ("हिन्दी भाषा", "हिन्दी भाषा"),
        ("a " + "x" * 65 + " \udc80 b", "a b"),
    ],
)
def test_text_is_split_normalised_and_folded(text, expected):
    assert words.split(text) == expected.split()


@given(st.text())
def test_counts_agree_with_the_sequence_and_no_word_needs_escaping(text):
    assert words.count(text) == Counter(words.split(text))
    assert all(escape(word) == word and word.split() == [word] for word in words.split(text))
