//! What S3 answers in XML: a page of a listing (ListObjectsV2), and the body of an error.

use jiff::Timestamp;
use percent_encoding::percent_decode_str;
use serde::Deserialize;

use super::object::Object;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Page {
    /// By their whole keys.
    pub objects: Vec<(String, Object)>,
    pub prefixes: Vec<String>,
    /// The token of the next page, unless this is the last.
    pub next: Option<String>,
}

#[derive(Deserialize)]
enum Listing {
    #[serde(rename_all = "PascalCase")]
    ListBucketResult {
        is_truncated: bool,
        next_continuation_token: Option<String>,
        encoding_type: Option<String>,
        #[serde(default)]
        contents: Vec<Contents>,
        #[serde(default)]
        common_prefixes: Vec<CommonPrefix>,
    },
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Contents {
    key: String,
    size: u64,
    last_modified: Timestamp,
    #[serde(default)]
    e_tag: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct CommonPrefix {
    prefix: String,
}

impl Page {
    /// Anything but a whole listing is an error, for it must not pass for a shorter one.
    pub fn parse(xml: &[u8]) -> Result<Self, String> {
        let Listing::ListBucketResult {
            is_truncated,
            next_continuation_token,
            encoding_type,
            contents,
            common_prefixes,
        } = quick_xml::de::from_reader(xml).map_err(|error| error.to_string())?;
        // A server that ignores `encoding-type` does not repeat it.
        let is_encoded = encoding_type.is_some_and(|kind| kind.eq_ignore_ascii_case("url"));
        let key_of = |written: String| match is_encoded {
            true => percent_decode_str(&written.replace('+', " "))
                .decode_utf8()
                .map(String::from)
                .map_err(|_| format!("the key {written} is not UTF-8")),
            false => Ok(written),
        };
        let object = |one: Contents| {
            Ok((key_of(one.key)?, Object::new(one.size, one.last_modified, &one.e_tag)))
        };
        let next = next_continuation_token.filter(|token| is_truncated && !token.is_empty());
        if is_truncated && next.is_none() {
            return Err("it is cut short, with no token for the next page".into());
        }
        Ok(Self {
            objects: contents.into_iter().map(object).collect::<Result<_, String>>()?,
            prefixes: common_prefixes
                .into_iter()
                .map(|one| key_of(one.prefix))
                .collect::<Result<_, _>>()?,
            next,
        })
    }
}

/// Its other elements may repeat what was signed, and so are never shown.
#[derive(Default, Deserialize)]
#[serde(rename_all = "PascalCase", default)]
pub struct ErrorBody {
    pub code: String,
    pub message: String,
    pub region: Option<String>,
}

impl ErrorBody {
    /// Empty for what is not from S3, such as a proxy's page.
    pub fn parse(xml: &[u8]) -> Self {
        quick_xml::de::from_reader(xml).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FACTS: &str = "<LastModified>2025-05-18T10:32:18.900Z</LastModified><ETag>&quot;e&quot;</ETag><Size>3</Size>";

    fn page(inside: &str) -> String {
        format!(
            "<?xml version=\"1.0\"?>\n<ListBucketResult xmlns=\"x\">{inside}</ListBucketResult>"
        )
    }

    #[test]
    fn keys_are_decoded_only_if_the_page_says_so() {
        let entries = format!(
            "<Contents><Key> a+b%2B&amp; </Key>{FACTS}</Contents>\
             <CommonPrefixes><Prefix>c%20/</Prefix></CommonPrefixes>\
             <Contents><Key>d</Key>{FACTS}</Contents><IsTruncated>false</IsTruncated>"
        );
        for (said, key, prefix) in
            [("", " a+b%2B& ", "c%20/"), ("<EncodingType>url</EncodingType>", " a b+& ", "c /")]
        {
            let found = Page::parse(page(&format!("{entries}{said}")).as_bytes()).unwrap();
            let object = Object::new(3, "2025-05-18T10:32:18Z".parse().unwrap(), "\"e\"");
            assert_eq!(found.objects, [(key.into(), object.clone()), ("d".into(), object)]);
            assert_eq!((found.prefixes, found.next), (vec![prefix.into()], None));
        }
    }

    #[test]
    fn what_is_not_a_whole_listing_is_no_empty_one() {
        let whole = page(&format!(
            "<IsTruncated>false</IsTruncated><Contents><Key>a</Key>{FACTS}</Contents>"
        ));
        for end in 0..whole.len() {
            assert!(Page::parse(&whole.as_bytes()[..end]).is_err(), "{}", &whole[..end]);
        }
        for other in [
            page(""),
            page("<IsTruncated>true</IsTruncated>"),
            "<Error><Code>InternalError</Code></Error>".into(),
            "<html><IsTruncated>false</IsTruncated></html>".into(),
        ] {
            assert!(Page::parse(other.as_bytes()).is_err(), "{other}");
        }
    }
}
