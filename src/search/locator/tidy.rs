//! Rewrites a path from any system in the form that a list of files has.

/// A path with `/` between its components, and with no `.` or `..`.
pub(super) struct TidyPath {
    /// It begins with `/` if the path was absolute.
    pub(super) text: String,
    /// Whether the path begins outside the list's folder, so that a listed path may be its end.
    pub(super) is_from_outside: bool,
}

impl TidyPath {
    pub(super) fn new(path: &str) -> Self {
        let path = path.replace('\\', "/");
        let path = match path.split_once(':') {
            Some((scheme, rest)) if is_scheme_or_drive(scheme) && rest.starts_with('/') => {
                if scheme.len() > 1 { percent_decode(rest) } else { rest.to_owned() }
            }
            _ => path.strip_prefix("~/").map_or_else(|| path.clone(), |rest| format!("/{rest}")),
        };
        let is_absolute = path.starts_with('/');
        let mut is_from_outside = is_absolute;
        // The name is left alone: `.` may be the start of `.gitignore`.
        let (folders, name) = path.rsplit_once('/').unwrap_or(("", &path));
        let mut components = Vec::new();
        for folder in folders.split('/') {
            match folder {
                "" | "." => {}
                ".." => is_from_outside |= components.pop().is_none(),
                _ => components.push(folder),
            }
        }
        components.push(name);
        let root = if is_absolute { "/" } else { "" };
        Self { text: format!("{root}{}", components.join("/")), is_from_outside }
    }
}

fn is_scheme_or_drive(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphabetic())
}

fn percent_decode(url: &str) -> String {
    let mut pieces = url.split('%');
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let digits = piece.get(..2).filter(|it| it.bytes().all(|byte| byte.is_ascii_hexdigit()));
        let byte = digits.and_then(|digits| u8::from_str_radix(digits, 16).ok());
        bytes.push(byte.unwrap_or(b'%'));
        bytes.extend(&piece.as_bytes()[if byte.is_some() { 2 } else { 0 }..]);
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
