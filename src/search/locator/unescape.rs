//! Undoes what terminals, git, shells and browsers add to a path.

use std::sync::LazyLock;

use regex::bytes::{Captures, Regex};

/// The groups are a byte in octal, as git quotes it; a character that a shell has escaped; and a URL
/// before its parameters. The rest is a terminal's colour.
static ESCAPES: LazyLock<Regex> = LazyLock::new(|| {
    let escapes =
        r#"(?-u)\\([23][0-7]{2})|\\([ ()\[\]&'])|(://[^\s?]*)\?[^\s:#)"]*|\x1b\[[0-9;]*[mK]"#;
    Regex::new(escapes).expect("it is a valid expression")
});

pub(super) fn unescape(query: &str) -> String {
    if !query.contains(['\\', '?', '\x1b']) {
        return query.to_owned();
    }
    // Otherwise a backslash is a separator, as in `app\(shop)` or `photos\2024`.
    let is_from_git = query.contains('"') && !query.contains(":\\");
    let is_from_a_shell = ["\\ ", "\\)", "\\]", "\\&", "\\'"].iter().any(|it| query.contains(it));
    let bytes = ESCAPES.replace_all(query.as_bytes(), |found: &Captures<'_>| {
        match [1, 2, 3].map(|group| found.get(group).map(|it| it.as_bytes())) {
            [Some(octal), ..] if is_from_git => {
                vec![octal.iter().fold(0, |byte, digit| byte * 8 + (digit - b'0'))]
            }
            [_, Some(escaped), _] if is_from_a_shell => escaped.to_vec(),
            [.., Some(url)] => url.to_vec(),
            [None, None, None] => Vec::new(),
            _ => found[0].to_vec(),
        }
    });
    // Bytes that are not text were a folder's name after all.
    String::from_utf8(bytes.into_owned()).unwrap_or_else(|_| query.to_owned())
}
