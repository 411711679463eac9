use jiff::Timestamp;

use super::{Outcome, Query};
use crate::facts::{Facts, Grant};

fn time(text: &str) -> Timestamp {
    text.parse().unwrap()
}

fn outcome(query: &str, facts: &Facts) -> Outcome {
    let query: Query = query.parse().unwrap();
    query.judge(Some("Ab12"), facts, &|_| false, time("2025-05-25T00:00:00Z")).outcome
}

#[track_caller]
fn assert_answers(facts: &Facts, yes: &[&str], no: &[&str]) {
    yes.iter().for_each(|query| assert_eq!(outcome(query, facts), Outcome::Yes, "{query}"));
    no.iter().for_each(|query| assert_eq!(outcome(query, facts), Outcome::No, "{query}"));
}

#[test]
fn not_binds_tightest_and_or_loosest() {
    let parse = |text: &str| text.parse::<Query>().unwrap();
    assert_eq!(parse("a OR not b c And d"), parse("a or ((not b) and c and d)"));
    assert_eq!(parse("“Don’t go” cancel*"), parse("don't-go \"cancel\"*"));
}

#[test]
fn a_mistake_is_pointed_at() {
    let message = |text: &str| text.parse::<Query>().unwrap_err().to_string();
    assert_eq!(
        message("退款\t(a\x1b or b"),
        "this bracket is not closed\n\n  退款 (a  or b\n       ^"
    );
    for (query, advice) in [
        ("", "expected a word"),
        ("a)", "closes nothing"),
        ("a and or b", "put it in quotes"),
        ("a \"b", "not closed"),
        ("colour:red", "no field colour:"),
        ("a -b", "write `not`"),
        ("re*nd", "only at the end"),
        ("a && b", "no letter"),
        ("party:@example.com", "whole address"),
        ("party:ann@", "whole address"),
        ("party:*@example.com", "whole address"),
        ("party:a@example.com,", "whole address"),
        ("party:+12025550143,+12025550199", "whole number"),
        ("party:+1202555O143", "whole number"),
        ("!refund", "write `not`"),
        ("a|b", "write `or`"),
        ("[a or b] c", "only ( and )"),
        ("not {a b}", "only ( and )"),
        ("c [not a]", "only ( and )"),
        ("c NOT[a b]", "only ( and )"),
        ("c[a or b]", "only ( and )"),
        ("[[a] or b] c", "only ( and )"),
        ("[\"a b\" or c] d", "only ( and )"),
        ("（a or b） c", "only ( and )"),
        ("party:[ann bob]", "only ( and )"),
        ("[date:2024]", "only ( and )"),
        ("[music playing] or a", "in quotes"),
        ("party:555*", "whole number"),
        ("party:+1 202", "whole number"),
        ("party:(202) 555-0143", "quotes around"),
        ("date:2025-02-30", "date: takes"),
        ("date:2025..2024", "earlier end"),
        ("date:..", "date: takes"),
        ("duration:10m..1m", "shorter first"),
        ("tag:queue:", "tag: takes"),
        (&"not ".repeat(33), "32 deep"),
        (&"a ".repeat(2049), "4,096"),
    ] {
        assert!(message(query).contains(advice), "{}", message(query));
    }
    for words in ["[inaudible] or \"[music playing]\"", "[music playing] date:2025", "[10:30]"] {
        assert!(words.parse::<Query>().is_ok(), "{words}");
    }
    assert!(format!("{}a{}", "(".repeat(32), ")".repeat(32)).parse::<Query>().is_ok());
}

#[test]
fn a_customer_is_found_however_the_number_is_typed() {
    let (names, addresses) =
        (vec!["María García".into()], vec!["+442079460958".into(), "m@example.com".into()]);
    assert_answers(
        &Facts { names, addresses, ..Facts::default() },
        &[
            "party:\"+44 (0)20 7946 0958\"",
            "party:\"020 7946 0958\"",
            "party:00442079460958",
            "party:tel:+44-20-7946-0958",
            "party:9460958",
            "party:mailto:M@Example.com",
            "party:\"garcia, maria\"",
            "party:gar*",
        ],
        &["party:+2079460958", "party:460958", "party:gar", "party:am@example.com"],
    );
}

#[test]
fn a_range_includes_all_of_both_ends() {
    let starts = vec![time("2025-05-18T23:59:59.5Z")];
    assert_answers(
        &Facts {
            starts,
            created_at: Some(time("2020-01-01T00:00:00Z")),
            duration: Some(90.5),
            ..Facts::default()
        },
        &[
            "date:..2025-05-18",
            "date:2025-05-19T01:59:59+02:00",
            "date:7d",
            "date:7d..144h",
            "duration:90",
            "duration:1.5m..",
        ],
        &["date:2025-05-19..", "date:2020", "date:6d", "date:..7d", "duration:..90s"],
    );
}

#[test]
fn a_refusal_wins_and_a_grant_expires() {
    let grant = |purpose: &str, is_granted, end: &str| Grant {
        purpose: purpose.into(),
        is_granted,
        expiration: end.parse().ok(),
    };
    let grants = vec![
        grant("a", true, "2025-06-01T00:00:00Z"),
        grant("b", true, "2025-05-01T00:00:00Z"),
        grant("c", true, ""),
        grant("c", false, ""),
    ];
    let mut facts = Facts { grants, ..Facts::default() };
    assert_answers(&facts, &["allows:A"], &["allows:b", "allows:c", "allows:d"]);
    let verdict = "allows:a".parse::<Query>().unwrap().judge(
        None,
        &facts,
        &|_| false,
        time("2025-05-25T00:00:00Z"),
    );
    assert_eq!(verdict.until, Some(time("2025-06-01T00:00:00Z")));
    facts.unknown.basis = Some("why".into());
    assert_eq!(
        [outcome("allows:a", &facts), outcome("allows:c", &facts)],
        [Outcome::Unknown("why".into()), Outcome::No]
    );
}

#[test]
fn of_a_withheld_vcon_three_things_are_known() {
    let facts = Facts { withheld: Some("locked".into()), ..Facts::default() };
    assert_answers(&facts, &["id:aB", "is:withheld or a"], &["is:encrypted", "a not is:withheld"]);
    for query in ["not a", "is:signed", "has:recording", "date:2025 or id:c"] {
        assert_eq!(outcome(query, &facts), Outcome::Unknown("locked".into()));
    }
}
