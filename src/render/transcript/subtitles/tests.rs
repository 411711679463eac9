use crate::render::transcript::tests::{assert_says, skipped};

/// Cues of a second each, from the first second on.
fn cues(head: &str, texts: &[&str]) -> String {
    let cue = |(text, n): (&&str, u32)| {
        format!("{n}\n00:00:{n:02}.000 --> 00:00:{:02}.000\n{text}\n\n", n + 1)
    };
    format!("{head}{}", texts.iter().zip(1..).map(cue).collect::<String>())
}

fn subrip(texts: &[&str]) -> String {
    cues("", texts).replace(".000", ",000")
}

fn webvtt(texts: &[&str]) -> String {
    cues("WEBVTT\nKind: captions\n\nSTYLE\n::cue {}\n\n", texts)
}

#[test]
fn a_cue_for_each_word_gives_sentences() {
    assert_says(
        subrip(&["I", "want", "it.", "No.", "No."]),
        &["1] I want it.", "4] No.", "5] No."],
    );
    assert_says(subrip(&["返金", "を", "お願い。"]), &["1] 返金をお願い。"]);
    assert_says(
        subrip(&["返金をお願い", "ありがとうです"]),
        &["1] 返金をお願い", "2] ありがとうです"],
    );
}

#[test]
fn a_moving_highlight_says_its_line_once() {
    let once = ["<u>No</u> way.", "No way.", "No <u>way.</u>"];
    assert_says(subrip(&once), &["1] No way."]);
    assert_says(subrip(&[once, once].concat()), &["1] No way.", "4] No way."]);
    assert_says(subrip(&["<b>No</b> way.", "<b>No way.</b>"]), &["1] No way."]);
}

#[test]
fn someone_who_repeats_herself_is_repeated() {
    for cue in
        ["Are you there?", "<i>Are you there?</i>", "Are <b>you</b> there?", "Are you\nthere?"]
    {
        assert_says(subrip(&[cue, cue]), &["1] Are you there?", "2] Are you there?"]);
    }
    assert_says(
        subrip(&["No way", "No way out", "All right"]),
        &["1] No way", "2] No way out", "3] All right"],
    );
}

#[test]
fn rolling_and_growing_captions_say_each_word_once() {
    let rolling =
        [" \nno<00:00:01.500><c> no</c>", "no no\n ", "no no\nno no", "no no\nthanks", " \nthanks"];
    assert_says(webvtt(&rolling), &["1] no no no no thanks thanks"]);
    let rolled_once = [" \nso it", "so it\n ", "so it\ngoes on", "goes on\n ", " \nand on"];
    assert_says(webvtt(&rolled_once), &["1] so it goes on and on"]);
    assert_says(
        subrip(&["One two.", "One two.\nThree", "One two.\nThree\nfour."]),
        &["1] One two.", "2] Three four."],
    );
    assert_says(
        subrip(&["I", "I want", "I want it.", "Now", "Now go."]),
        &["1] I want it.", "4] Now go."],
    );
    assert_says(subrip(&["a b c", "b c d", "c d e"]), &["1] a b c d e"]);
}

#[test]
fn a_voice_ends_at_its_end_tag_or_the_next() {
    let cue = "<v.loud Ann &amp; Co>Agreed\nto it?</v> <v Ben>Never.</v> (door shuts)";
    assert_says(
        webvtt(&[cue]),
        &["1] Ann & Co: Agreed to it?", "1] Ben: Never.", "1] (door shuts)"],
    );
    assert_says(subrip(&["[SPEAKER_01]: It is me."]), &["1] Speaker 1: It is me."]);
}

#[test]
fn webvtt_has_every_character_reference_and_no_ruby() {
    let cue = "caf&eacute; &#39;&#x41;&#39; &amp;lt;b&amp;gt; &lt;i&gt; <x>1 < 2</x> <ruby>漢<rt>かん</rt></ruby>字";
    assert_says(webvtt(&[cue]), &["1] café 'A' &lt;b&gt; <i> 1 < 2 漢字"]);
}

#[test]
fn a_webvtt_cue_ends_at_an_empty_line_or_an_arrow() {
    let text = "WEBVTT\r00:01.000 --> 00:02.000\rIt is\r \r42\r00:03.000 --> 00:04.000\rA --> B\r\rNOTE no\rspeech";
    assert_says(text.replace("\r \r", "\r \rstill\r"), &["1] It is still 42", "3] A --> B"]);
    assert_eq!(skipped(webvtt(&["Said\n\nand lost"])), 1);
}

#[test]
fn subrip_keeps_all_that_is_no_tag_of_its_own() {
    let cue = "{\\an8}Write <bob@example.com> <I>now</I> if 1<2 and 3>2, <inaudible> {sic}\n\nto a?b&copy=2";
    assert_says(
        subrip(&[cue]),
        &["1] Write <bob@example.com> now if 1<2 and 3>2, <inaudible> {sic} to a?b&copy=2"],
    );
    assert_says(
        subrip(&["It is\n42", "So it is"]).replace("\n\n", "\n"),
        &["1] It is 42", "2] So it is"],
    );
}

#[test]
fn ass_has_names_commas_and_overrides() {
    let text = "[Script Info]\nTitle: no\n[V4+ Styles]\nFormat: Name, Fontname\n[Events]\nFormat: Layer, Start, End, Name, Text\n\n\
        Dialogue: 0,0:00:3.00,0:00:4.00,,{\\1c&HFF00&}No{\\r} way.\nDialogue: 0,0:00:4.00,0:00:5.00,,No {\\1c&HFF00&}way.{\\r}\n\
        Comment: 0,0:00:0.00,0:00:1.00,,unsaid\nDialogue: 0,0:00:1.50,0:00:2.00,Ann,{\\k40}Well, {\\k40}yes\\Nor no?{\\p1}m 0 0";
    assert_says(text, &["1] Ann: Well, yes or no?", "3] No way."]);
}

#[test]
fn whispers_console_has_times() {
    assert_says(
        "[00:01.000 --> 00:02.000]  It is me.\n[00:03.000 --> 00:04.000]  Go on.",
        &["1] It is me.", "3] Go on."],
    );
}

#[test]
fn one_likeness_does_not_make_a_style() {
    let said = ["Hello?", "Hello?\nYou there?", "No, no.", "No, no."];
    assert_says(subrip(&said), &["1] Hello?", "2] Hello? You there?", "3] No, no.", "4] No, no."]);
    assert_says(subrip(&["<i>No</i> way.", "No way."]), &["1] No way.", "2] No way."]);
    assert_says(subrip(&["a <b and c> d&copy=2; &eacute;"]), &["1] a <b and c> d&copy=2; é"]);
}

#[test]
fn text_on_the_line_of_the_times_is_kept() {
    assert_says(
        "00:01 --> 00:04 Ann: A refund\n00:05 --> 00:08 X1:0\nOf course",
        &["1] Ann: A refund", "5] Of course"],
    );
}
