//! Which objects a URL may mean.

use percent_encoding::percent_decode_str;
use url::{Position, Url};

use super::key::Place;

/// In the order in which to try them. The query is dropped: it holds a signature that has expired.
pub fn places_of(url: &str, endpoint: Option<&Url>) -> Vec<Place> {
    let url = url.trim().split(['?', '#']).next().unwrap_or_default();
    let Some((scheme, rest)) = url.split_once("://") else { return Vec::new() };
    let Some((authority, path)) = rest.split_once('/') else { return Vec::new() };
    let (scheme, authority) = (scheme.to_lowercase(), authority.to_lowercase());
    let located = match scheme.as_str() {
        "s3" => Some((rest[..rest.len() - path.len() - 1].to_owned(), path)),
        "http" | "https" => {
            let default_port = if scheme == "http" { ":80" } else { ":443" };
            let authority = authority.strip_suffix(default_port).unwrap_or(&authority);
            endpoint.and_then(|one| at_endpoint(authority, path, one)).or(at_aws(authority, path))
        }
        _ => None,
    };
    let Some((bucket, written)) = located else { return Vec::new() };
    let decoded = |key: &str| percent_decode_str(key).decode_utf8().ok().map(String::from);
    // An `s3://` URL is seldom encoded.
    let literal = (scheme == "s3").then(|| written.to_owned());
    let mut keys: Vec<String> = [literal, decoded(written), decoded(&written.replace('+', " "))]
        .into_iter()
        .flatten()
        .collect();
    keys.dedup();
    // A proxy may tidy such a key into another.
    keys.retain(|key| !key.split('/').any(|segment| matches!(segment, "." | "..")));
    let place = |key: String| Place {
        bucket: bucket.clone(),
        segments: key.split('/').map(String::from).collect(),
    };
    keys.into_iter().filter(|key| !key.is_empty() && !key.ends_with('/')).map(place).collect()
}

fn in_path(path: &str) -> Option<(String, &str)> {
    path.split_once('/').map(|(bucket, key)| (bucket.into(), key))
}

fn at_endpoint<'a>(authority: &str, path: &'a str, endpoint: &Url) -> Option<(String, &'a str)> {
    let own = &endpoint[Position::BeforeHost..Position::AfterPort];
    match (authority.strip_suffix(own)?, endpoint.path().trim_matches('/')) {
        ("", "") => in_path(path),
        ("", base) => in_path(path.strip_prefix(base)?.strip_prefix('/')?),
        (bucket, _) => Some((bucket.strip_suffix('.')?.into(), path)),
    }
}

/// `[BUCKET.]s3[.dualstack][.REGION].amazonaws.com`, and the older `s3-REGION`.
fn at_aws<'a>(authority: &str, path: &'a str) -> Option<(String, &'a str)> {
    let host = authority.strip_suffix(".cn").unwrap_or(authority).strip_suffix(".amazonaws.com")?;
    let labels: Vec<&str> = host.split('.').collect();
    match labels.iter().rposition(|label| *label == "s3" || label.starts_with("s3-"))? {
        0 => in_path(path),
        service => Some((labels[..service].join("."), path)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn meant(url: &str) -> Vec<String> {
        let endpoint = "http://store.example:9000/base/".parse().unwrap();
        let places = places_of(url, Some(&endpoint));
        places.iter().map(|place| format!("{}:{}", place.bucket, place.key())).collect()
    }

    #[test]
    fn every_form_of_a_link_is_known() {
        for origin in [
            "s3://my.s3.calls",
            "https://my.s3.calls.s3.amazonaws.com",
            "HTTPS://my.s3.calls.S3.eu-west-1.amazonaws.com:443",
            "https://my.s3.calls.s3-eu-west-1.amazonaws.com",
            "https://s3.dualstack.cn-north-1.amazonaws.com.cn/my.s3.calls",
            "http://store.example:9000/base/my.s3.calls",
            "http://my.s3.calls.store.example:9000",
        ] {
            assert_eq!(meant(&format!("{origin}/a//b.wav?Expires=1")), ["my.s3.calls:a//b.wav"]);
        }
        assert_eq!(meant("https://c.s3.amazonaws.com/a+b%2B"), ["c:a+b+", "c:a b+"]);
        assert_eq!(meant("s3://c/a%20b"), ["c:a%20b", "c:a b"]);
    }

    #[test]
    fn other_links_mean_nothing() {
        for url in [
            "https://c.s3.amazonaws.com.example/a",
            "https://c.s3.amazonaws.com/a/%2E%2E/b",
            "https://c.s3.amazonaws.com/",
            "http://store.example/base/c/a",
            "http://otherstore.example:9000/c/a",
        ] {
            assert_eq!(meant(url), [""; 0], "{url}");
        }
    }
}
