//! Being let into a bucket: credentials, regions and clocks. Every service here is a mock on loopback.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use crate::bucket_server::{Bucket, Fault, Request};
use crate::buckets::flat;
use crate::fixtures::*;
use crate::harness::*;

fn is_signed_with(request: &Request, words: &str) -> bool {
    request.headers.get("authorization").is_some_and(|one| one.contains(words))
}

fn without_variables(bucket: &Bucket, words: Words) -> Command {
    let mut command = bucket.command(words);
    command.env_remove("AWS_ACCESS_KEY_ID").env_remove("AWS_SECRET_ACCESS_KEY");
    command
}

fn keys(id: &str, minutes: i64) -> String {
    let expiration = Timestamp::now() + SignedDuration::from_mins(minutes);
    json!({"Version": 1, "Code": "Success", "AccessKeyId": id, "SecretAccessKey": "made-up",
        "SessionToken": "t", "Token": "t", "Expiration": format!("{expiration:.0}")})
    .to_string()
}

#[test]
fn a_profile_outranks_the_variables_and_may_name_the_server() {
    let (bucket, home) = (flat(1), Dir::new());
    let config = format!(
        "[profile work]\nregion = eu-west-1\nservices = mine\n\n[services mine]\nsts =\n  endpoint_url = {0}/no\ns3 =\n  endpoint_url = {0}\n",
        bucket.url
    );
    let run = |profile: &str| {
        let mut command = bucket.command(&[
            &"ls",
            &"-o",
            &format!("profile={profile},requester_pays"),
            &"s3://calls",
        ]);
        command.env("AWS_CONFIG_FILE", home.put("config", &config));
        command.env(
            "AWS_SHARED_CREDENTIALS_FILE",
            home.put("keys", "[work]\naws_access_key_id = WORK\naws_secret_access_key = x\n"),
        );
        outcome(command.env("AWS_ENDPOINT_URL", if profile == "work" { "" } else { &bucket.url }))
    };
    run("work").succeeded();
    for request in bucket.take_requests().0 {
        assert!(is_signed_with(&request, "=WORK/") && is_signed_with(&request, "/eu-west-1/s3/"));
        assert_eq!(request.headers["x-amz-request-payer"], "requester");
    }
    run("wrok").failed(1, "there is no AWS profile wrok");
}

#[test]
fn credentials_are_renewed_before_they_expire() {
    let (bucket, home) = (flat(1), Dir::with("answer", keys("FIRST", 4)));
    let mut command = without_variables(&bucket, &[&"mount"]);
    command.current_dir(&*home).env("AWS_CONFIG_FILE", "config");
    home.put("config", "[default]\ncredential_process = cat answer\n");
    let _mount = Mount::with(&mut command, &[&"--rescan", &"0.2", &"s3://calls"]);
    home.put("answer", keys("SECOND", 60));
    eventually(|| bucket.take_requests().0.iter().any(|one| is_signed_with(one, "=SECOND/")));

    home.put("config", "[default]\ncredential_process = cat lost\n");
    let mut command = without_variables(&bucket, &[&"ls", &"s3://calls"]);
    outcome(command.env("AWS_CONFIG_FILE", home.join("config"))).failed(1, "lost: No such file");
}

#[test]
fn keys_that_were_replaced_in_their_file_are_read_again() {
    let (bucket, home) = (flat(1), Dir::new());
    let write = |id| {
        home.put(
            "keys",
            format!("[default]\naws_access_key_id = {id}\naws_secret_access_key = x\n"),
        )
    };
    let mut command = without_variables(&bucket, &[&"mount"]);
    let mount = Mount::with(
        command.env("AWS_SHARED_CREDENTIALS_FILE", write("OLD")),
        &[&"--rescan", &"0.2", &"s3://calls"],
    );
    write("NEW");
    bucket.fail(|one| {
        is_signed_with(one, "=OLD/").then_some(Fault::Refuse("400 No", "ExpiredToken"))
    });
    bucket.put("1.vcon", vcon(1, json!({})));
    eventually(|| names(&mount).len() == 2);
}

#[test]
fn a_container_gives_credentials_and_a_public_bucket_needs_none() {
    let (bucket, service) = (flat(1), Bucket::start([("keys".into(), keys("TASK", 60).into())]));
    let mut command = without_variables(&bucket, &[&"ls", &"--debug", &"s3://calls"]);
    command.env("AWS_CONTAINER_CREDENTIALS_FULL_URI", format!("{}/task/keys", service.url));
    let done = outcome(&mut command);
    assert!(
        done.stderr.contains("0.vcon: 200") && !done.stderr.contains("made-up"),
        "{}",
        done.stderr
    );
    assert!(bucket.take_requests().0.iter().all(|one| is_signed_with(one, "=TASK/")));
    assert_eq!((done.status, service.take_requests().0.len()), (0, 1));

    outcome(&mut without_variables(&bucket, &[&"ls", &"s3://calls"]))
        .failed(1, "--no-sign-request");
    bucket.vconfs(&[&"ls", &"--no-sign-request", &"s3://calls"]).succeeded();
    assert!(bucket.take_requests().0.iter().all(|one| !is_signed_with(one, "")));
}

#[test]
fn the_region_and_the_time_are_learned_and_no_redirect_is_followed() {
    let bucket = flat(1);
    bucket.fail(|one| match () {
        () if !is_signed_with(one, "/eu-north-1/") => {
            Some(Fault::Refuse("301 Moved\r\nx-amz-bucket-region: eu-north-1", "PermanentRedirect"))
        }
        () if !one.headers["x-amz-date"].starts_with("20200101T") => Some(Fault::Refuse(
            "403 No\r\nDate: Wed, 01 Jan 2020 12:00:00 GMT",
            "RequestTimeTooSkewed",
        )),
        () => None,
    });
    bucket.vconfs(&[&"ls", &"s3://calls/0.vcon"]).failed(0, "clock is wrong");
    bucket.take_requests();
    bucket.fail(|_| {
        Some(Fault::Refuse("307 Moved\r\nLocation: /calls/elsewhere", "TemporaryRedirect"))
    });
    bucket.vconfs(&[&"ls", &"s3://calls"]).failed(1, "check --region");
    assert_eq!(bucket.take_requests().0.len(), 1);
}

/// Its first answer is a fault that passes.
fn token_service(action: &'static str) -> Arc<Bucket> {
    let (service, has_failed) = (Bucket::start([]), AtomicBool::new(false));
    service.fail(move |_| match has_failed.swap(true, Ordering::Relaxed) {
        false => Some(Fault::Refuse("503 No", "Throttling")),
        true => Some(Fault::Body(format!(
            "<{action}Response><{action}Result><Credentials><AccessKeyId>ROLE</AccessKeyId>\
             <SecretAccessKey>x</SecretAccessKey><SessionToken>t</SessionToken>\
             <Expiration>2999-01-01T00:00:00Z</Expiration></Credentials></{action}Result></{action}Response>"
        ))),
    });
    service
}

#[test]
fn a_role_is_assumed_where_the_endpoint_says() {
    let (bucket, home) = (flat(1), Dir::with("answer", keys("SOURCE", 60)));
    for (action, how) in [
        ("AssumeRole", "source_profile = base"),
        ("AssumeRoleWithWebIdentity", "web_identity_token_file = answer"),
    ] {
        let (service, mut command) =
            (token_service(action), without_variables(&bucket, &[&"ls", &"s3://calls"]));
        let config = format!(
            "[default]\nrole_arn = arn:aws:iam::000000000000:role/r\n{how}\n[profile base]\ncredential_process = cat answer\n"
        );
        command.current_dir(&*home).env("AWS_CONFIG_FILE", home.put("config", config));
        outcome(command.env("AWS_ENDPOINT_URL_STS", &service.url)).succeeded();
        assert!(bucket.take_requests().0.iter().all(|one| is_signed_with(one, "=ROLE/")));
        let asked = service.take_requests().0;
        assert_eq!(
            (asked.len(), is_signed_with(&asked[1], "=SOURCE/")),
            (2, action == "AssumeRole")
        );
    }
}

#[test]
fn credentials_that_fail_do_not_give_way_to_others() {
    let (bucket, service) = (flat(1), Bucket::start([("keys".into(), keys("TASK", 60).into())]));
    let mut command = bucket.command(&[&"ls", &"s3://calls"]);
    command.env("AWS_CONTAINER_CREDENTIALS_FULL_URI", format!("{}/task/keys", service.url));
    outcome(command.env_remove("AWS_SECRET_ACCESS_KEY")).failed(1, "is set up only in part");
    assert_eq!(service.take_requests().0.len(), 0);
}
