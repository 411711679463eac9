#!/usr/bin/env python3
"""Makes tests/data/sample.vconz. Needs espeak-ng, ffmpeg and a release build of vconfs."""

import io
import json
import subprocess
import tempfile
import wave
from pathlib import Path

import synthetic as make

PROJECT = Path(__file__).resolve().parent.parent
VOICES = "en-us", "en-gb+f3"
RATE = 8000
NOTICE = "Synthetic: this conversation never took place, and its voices are espeak-ng's."

REFUND = [
    "Thank you for calling. How can I help?",
    "I was charged twice, and I would like a refund.",
    "I am sorry about that. The refund is on its way.",
]
DELIVERY = [
    "Your parcel will arrive on Tuesday.",
    "Tuesday is fine. Thank you.",
]
CHAT = [
    "Hello. Did the refund reach you?",
    "It did. Could you send a receipt?",
    "Of course. It is attached.",
]


def run(*words: str, data: bytes = b"") -> bytes:
    return subprocess.run(words, input=data, stdout=subprocess.PIPE, check=True).stdout


def convert(data: bytes, *output: str) -> bytes:
    return run("ffmpeg", "-v", "error", "-i", "-", "-ar", str(RATE), *output, "-", data=data)


def speak(lines: list[str]) -> tuple[bytes, float, make.Json]:
    """A WAV file of the lines in turns, its length in seconds, and its transcript."""
    samples, turns = b"", []
    for number, line in enumerate(lines):
        start = len(samples) / 2 / RATE
        spoken = run("espeak-ng", "-v", VOICES[number % 2], "-s", "150", "--stdout", line)
        samples += convert(spoken, "-f", "s16le")
        turns.append((round(start, 2), round(len(samples) / 2 / RATE, 2), number % 2, line))
        samples += bytes(RATE // 2)
    file = io.BytesIO()
    with wave.open(file, "wb") as sound:
        sound.setparams((1, 2, RATE, 0, "NONE", ""))
        sound.writeframes(samples)
    return file.getvalue(), round(len(samples) / 2 / RATE, 2), make.transcript(turns)


def conversations(source: Path) -> list[make.Json]:
    sound, seconds, transcript = speak(REFUND)
    (source / make.content_hash(sound)).write_bytes(sound)
    dialog = make.recording(sound, inline=False) | {"duration": seconds}
    summary = {"type": "summary", "dialog": 0, "vendor": "synthetic", "encoding": "none"}
    analysis = [transcript, summary | {"body": "A double charge was refunded.\n"}]
    refund = make.vcon(1, subject="Double charge (synthetic)", dialog=[dialog], analysis=analysis)

    sound, seconds, transcript = speak(DELIVERY)
    dialog = make.recording(convert(sound, "-f", "mp3"), inline=True, mediatype="audio/mpeg")
    dialog |= {"start": "2025-05-19T09:05:00Z", "duration": seconds}
    delivery = make.vcon(2, subject="Delivery (synthetic)", dialog=[dialog], analysis=[transcript])

    text = {"type": "text", "mediatype": "text/plain", "encoding": "none"}
    messages = [
        text | {"start": f"2025-05-20T14:0{n}:00Z", "parties": [n % 2, 1 - n % 2], "body": line}
        for n, line in enumerate(CHAT)
    ]
    receipt = {"start": "2025-05-20T14:02:00Z", "party": 0, "dialog": 2, "filename": "receipt.csv"}
    content = {"mediatype": "text/csv", "encoding": "none", "body": "item,amount\nrefund,20.00\n"}
    attachments = [receipt | content]
    chat = make.vcon(3, subject="Receipt (synthetic)", dialog=messages, attachments=attachments)
    return [refund, delivery, chat]


def main() -> None:
    with tempfile.TemporaryDirectory() as source:
        for one in conversations(Path(source)):
            text = json.dumps({"notice": NOTICE} | one, indent=2)
            Path(source, f"{one['uuid']}.vcon").write_text(text + "\n")
        target = PROJECT / "tests/data/sample.vconz"
        run(str(PROJECT / "target/release/vconfs"), "pack", "--force", source, str(target))


if __name__ == "__main__":
    main()
