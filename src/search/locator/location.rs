//! Finds the file and the position in a query, which may be a line that a tool printed.

/// What a path can follow in a line, apart from white space.
const OPENERS: [char; 7] = ['(', '[', '<', '>', '@', '=', '|'];
const SEPARATORS: [char; 2] = ['/', '\\'];
/// The words before a path that show the line to be a tool's, and no list of words to search for.
const LEAD_INS: [&str; 3] = ["at", "in", "from"];
/// A path with more spaces than this is found by its end.
const MOST_WORDS_IN_A_PATH: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Location<'a> {
    /// All that comes before the position.
    pub(super) text: &'a str,
    pub(super) line: Option<u32>,
    pub(super) column: Option<u32>,
    /// Whether there is more than a file and a position, so that only the end of `text` is a path.
    pub(super) is_in_a_line: bool,
    /// The query without its position, unless it is surely a tool's and no list of words.
    pub(super) words: Option<&'a str>,
}

impl<'a> Location<'a> {
    /// Splits off `:line` or `:line:column`. A last colon goes too, so that the hits stay while a
    /// position is typed.
    pub(super) fn typed(query: &'a str) -> Self {
        fn split_number(text: &str) -> Option<(&str, u32)> {
            let (rest, digits) = text.rsplit_once(':').filter(|(_, it)| !it.starts_with('+'))?;
            Some((rest, digits.parse().ok()?))
        }
        let query = query.strip_suffix(':').unwrap_or(query);
        let (text, line, column) = match split_number(query) {
            None => (query, None, None),
            Some((rest, last)) => match split_number(rest) {
                Some((text, line)) => (text, Some(line), Some(last)),
                None => (rest, Some(last), None),
            },
        };
        Self { text, line, column, is_in_a_line: false, words: Some(text) }
    }

    /// Finds the first position that follows a file's name, in any of the forms that tools print. With
    /// no position, it finds the first path.
    pub(super) fn pasted(query: &'a str) -> Self {
        let query = query.trim();
        let positions = || {
            query.char_indices().filter_map(|(at, _)| {
                let (line, column, rest) = position(&query[at..])?;
                let text = &query[..at];
                let has_more = !rest.trim_matches(|it| it == ':' || is_quote(it)).is_empty();
                let words = Some(text).filter(|_| !has_more && !has_lead_in(text));
                let name = last_word(text);
                let follows_something = name.len() < unquote(text).len()
                    && has_extension(name)
                    && (column.is_some() || name.contains(SEPARATORS));
                let is_in_a_line = words.is_none() || follows_something;
                Some(Self { text, line: Some(line), column, is_in_a_line, words })
            })
        };
        let typed = Self::typed(query.trim_matches(is_quote));
        // What grep has found may have a position in it too.
        let is_from_grep = |found: &Self| {
            found.text.chars().all(char::is_alphabetic)
                && found.column.is_none()
                && query[found.text.len()..].splitn(3, ':').nth(2).is_some_and(|it| !it.is_empty())
        };
        positions()
            .find(|it| looks_like_a_file(last_word(it.text)) || is_from_grep(it))
            .or(Some(typed).filter(|typed| typed.line.is_some() && !has_lead_in(typed.text)))
            // Such as `Makefile:12`, but not a time of day.
            .or_else(|| positions().find(|it| last_word(it.text).starts_with(char::is_alphabetic)))
            .or_else(|| typed.first_path())
            .unwrap_or(typed)
    }

    /// Finds a path in a line such as git prints. A bare name could as well be a word to search for,
    /// so it counts only with a colon or quotes beside it.
    fn first_path(self) -> Option<Self> {
        let is_end = |it| is_break(it) || is_quote(it) || matches!(it, ',' | ';' | ')' | ']');
        let mut end = 0;
        self.text.split_inclusive(is_end).find_map(|piece| {
            let (before, name) = (&self.text[..end], piece.trim_end_matches(is_end));
            end += piece.len();
            let name = name.trim_end_matches('.');
            let is_marked = before.trim_end().ends_with([':', '"']) || piece.ends_with(':');
            let is_path = has_extension(name) && (is_marked || name.contains(SEPARATORS));
            let text = &self.text[..before.len() + name.len()];
            (is_path && name != self.text).then_some(Self { text, is_in_a_line: true, ..self })
        })
    }

    /// What may be the path, longest first. In a line, nothing says where a path with spaces begins.
    pub(super) fn paths(&self) -> Vec<&'a str> {
        let text = self.text.trim_end().trim_end_matches(is_quote);
        // The hits stay while `(12,5)` is typed.
        let unclosed = text.trim_end_matches(|it: char| it.is_ascii_digit() || it == ',');
        let text = unclosed.strip_suffix('(').unwrap_or(text);
        let mut paths = vec![text];
        if self.is_in_a_line {
            let is_quoted = self.text.trim_end().ends_with(is_quote);
            let opening = text.char_indices().rfind(|&(_, it)| is_quoted && is_quote(it));
            match opening {
                Some((at, _)) => paths = vec![&text[at..]],
                None => paths
                    .extend(text.match_indices(is_break).map(|(at, it)| &text[at + it.len()..])),
            }
            // As in `/usr/bin/ld: main.c`.
            paths.retain(|path| !path.contains(": "));
        }
        paths.drain(..paths.len().saturating_sub(MOST_WORDS_IN_A_PATH));
        paths.into_iter().map(unquote).collect()
    }
}

/// `text` without the white space and the quotes round it. A quote need not be closed yet.
pub(super) fn unquote(text: &str) -> &str {
    text.trim_matches(|it: char| it.is_whitespace() || is_quote(it))
}

/// Reads a position at the start of `text`, and returns its line, its column and the rest.
fn position(text: &str) -> Option<(u32, Option<u32>, &str)> {
    /// What comes before the line, between it and the column, and after them.
    const FORMS: [(&str, &str, &str); 10] = [
        (":", ":", ""),               // rustc, gcc, Go, Node, Java, grep
        ("(", ",", ")"),              // MSVC, C#, tsc
        (":[", ",", "]"),             // Maven
        (": (", ",", ")"),            // Kotlin
        (":line ", ":", ""),          // .NET
        (": line ", ":", ""),         // bash
        (", line ", ", column ", ""), // Python
        (" on line ", ":", ""),       // PHP
        (" line ", ":", ""),          // Perl
        ("#L", "C", ""),              // a link to a line
    ];
    FORMS.iter().find_map(|&(before, between, after)| {
        let (line, rest) = number(text.strip_prefix(before)?)?;
        let column = rest.strip_prefix(between).and_then(|rest| number(rest.trim_start()));
        // In `a.rs:1: 2 errors`, the 2 is no column.
        let column = column.filter(|_| between != ":" || !rest.starts_with(": "));
        let rest = column.map_or(rest, |(_, rest)| rest).strip_prefix(after)?;
        // `photo(1).jpg` is a name, and `host:80/` has a port.
        let is_in_a_name =
            rest.strip_prefix('.').unwrap_or(rest).starts_with(char::is_alphanumeric);
        (!is_in_a_name && !rest.starts_with(SEPARATORS)).then_some((
            line,
            column.map(|(column, _)| column),
            rest,
        ))
    })
}

fn number(text: &str) -> Option<(u32, &str)> {
    let rest = text.trim_start_matches(|it: char| it.is_ascii_digit());
    let number = text[..text.len() - rest.len()].parse().ok()?;
    Some((number, rest))
}

fn last_word(text: &str) -> &str {
    text.trim_end_matches(is_quote).rsplit(is_break).next().map_or("", unquote)
}

/// Whether `word` ends in an extension, or is a path and no date.
fn looks_like_a_file(word: &str) -> bool {
    let name = word.rsplit_once(SEPARATORS).map(|(_, name)| name);
    has_extension(word) || name.is_some_and(|name| name.starts_with(char::is_alphabetic))
}

pub(super) fn has_extension(path: &str) -> bool {
    path.rsplit_once('.').is_some_and(|(_, extension)| {
        extension.contains(char::is_alphabetic) && !extension.contains(SEPARATORS)
    })
}

/// Whether something before the last word shows that `text` is a tool's.
fn has_lead_in(text: &str) -> bool {
    let is_lead_in = |word: &str| {
        LEAD_INS.contains(&word) || !word.contains(char::is_alphanumeric) || word.ends_with(':')
    };
    text.contains(OPENERS)
        || text.trim_start().contains(" \"")
        || text.split_whitespace().rev().skip(1).any(is_lead_in)
}

fn is_break(character: char) -> bool {
    character.is_whitespace() || OPENERS.contains(&character) || matches!(character, ':' | '：')
}

fn is_quote(character: char) -> bool {
    // Windows puts these round a path that is copied from a dialog, or from the start of a file.
    let is_invisible = matches!(character, '\u{202a}' | '\u{202c}' | '\u{feff}');
    is_invisible || matches!(character, '"' | '\'' | '`' | '“' | '”' | '‘' | '’')
}
