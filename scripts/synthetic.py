"""Builds the vCons, recordings and bundles that the sample, the benchmark and the soak use."""

import base64
import hashlib
import json
import random
import stat
import struct
import uuid
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

Json = dict[str, Any]
START = "2025-05-18T10:32:00Z"


def uuid_of(number: int) -> str:
    return str(uuid.UUID(int=random.Random(number).getrandbits(128), version=4))


def base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def content_hash(data: bytes) -> str:
    return "sha512-" + base64url(hashlib.sha512(data).digest())


def noise(size: int, seed: int) -> bytes:
    """A WAV file of quiet noise, which deflates by a sixth or so."""
    generator = random.Random(seed)
    steps = range(0, size - 44, 1 << 20)
    samples = bytearray().join(generator.randbytes(min(1 << 20, size - 44 - at)) for at in steps)
    samples[1::2] = samples[1::2].translate(bytes((n % 32 - 16) & 0xFF for n in range(256)))
    fields = b"RIFF", size - 8, b"WAVEfmt ", 16, 1, 1, 16000, 32000, 2, 16, b"data", size - 44
    return struct.pack("<4sI8sIHHIIHH4sI", *fields) + samples


def recording(data: bytes, *, inline: bool, mediatype: str = "audio/x-wav") -> Json:
    dialog: Json = {"type": "recording", "start": START, "parties": [0, 1], "mediatype": mediatype}
    if inline:
        return dialog | {"encoding": "base64url", "body": base64url(data)}
    name = content_hash(data)
    return dialog | {"url": f"https://media.example/{name}", "content_hash": name}


def transcript(turns: Iterable[tuple[float, float, int, str]]) -> Json:
    """In the World Transcription Format, from (start, end, speaker, text)."""
    segments = [dict(zip(("start", "end", "speaker", "text"), turn, strict=True)) for turn in turns]
    body = {
        "transcript": {"text": " ".join(str(one["text"]) for one in segments), "language": "en"},
        "segments": segments,
        "speakers": {"0": {"label": "Agent"}, "1": {"label": "Caller"}},
    }
    kind = {"type": "wtf_transcription", "dialog": 0, "vendor": "synthetic"}
    return kind | {"encoding": "json", "body": body}


def vcon(number: int, **fields: Any) -> Json:
    parties = [{"name": "Agent", "tel": "+15555550100"}, {"name": "Caller", "tel": "+15555550123"}]
    head = {"vcon": "0.4.0", "created_at": START, "parties": parties}
    return head | fields | {"uuid": uuid_of(number)}


def write_bundle(path: Path, conversations: Iterable[tuple[Json, list[bytes]]]) -> None:
    """Deflates every entry, as general ZIP tools do. Each vCon comes with its recordings."""
    with zipfile.ZipFile(path, "w") as bundle:

        def add(name: str, data: str | bytes) -> None:
            entry = zipfile.ZipInfo(name)
            # fuse-zip cannot read an entry whose mode does not say that it is a file.
            entry.external_attr = (stat.S_IFREG | 0o644) << 16
            bundle.writestr(entry, data, zipfile.ZIP_DEFLATED)

        add("manifest.json", json.dumps({"format": "vcon-bundle", "version": "1.0"}))
        for one, media in conversations:
            add(f"vcons/{one['uuid']}.json", json.dumps(one))
            for data in media:
                add(f"files/{content_hash(data)}.wav", data)
