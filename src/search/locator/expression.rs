//! Turns a query's text into regular expressions, whose groups capture its literal characters.
//!
//! Each expression grows only at its end as the text does. That is why a longer text can only narrow
//! a shorter one that it begins with.

use std::iter;
use std::path::is_separator;

/// Humps cost three groups a character, and nobody abbreviates at such length.
const LONGEST_HUMPS: usize = 64;

/// The rest of a word, in capitals or in small letters. Whatever is not ASCII counts as a small
/// letter, since Unicode's classes would take milliseconds to compile at each keystroke.
const REST_OF_WORD: &str = r"(?:[A-Z0-9]*|[a-z0-9[:^ascii:]]*)";
const REST_OF_LETTERS: &str = r"(?:[A-Z]*|[a-z[:^ascii:]]*)";
/// What stands between the words of a name.
const JOINER: &str = r"[_ \-]+";
/// What a word can follow.
const NOT_A_LETTER: &str = r"[[:ascii:]&&[:^alpha:]]";

/// Matches `text` with nothing skipped.
fn substring(text: &str) -> String {
    let mut expression = String::new();
    for run in text.split_inclusive(['*', '?']) {
        let literal = run.trim_end_matches(['*', '?']);
        if !literal.is_empty() {
            expression.extend(["(", &String::from_iter(literal.chars().map(any_case)), ")"]);
        }
        expression.extend(run.chars().next_back().and_then(wildcard));
    }
    expression
}

/// Matches `text` with nothing skipped, at the start of the haystack.
pub(super) fn from_start(text: &str) -> String {
    format!("^{}", substring(text))
}

/// Matches `text` with nothing skipped, just after a `_` or a `.`.
pub(super) fn after_mark(text: &str) -> String {
    format!("[_.]{}", substring(text))
}

/// Matches `text` as humps, from the start of the haystack.
pub(super) fn humps_from_start(text: &str) -> String {
    format!("^{}", humps(text, |first| format!("({})", any_case(first))))
}

/// Matches `text` in any way, anywhere.
pub(super) fn anywhere(text: &str) -> String {
    let at_a_word = |first| {
        let letter = any_case(first);
        match capital(first) {
            Some(capital) => format!("(?:(?:^|{NOT_A_LETTER})({letter})|({capital}))"),
            None => format!("({letter})"),
        }
    };
    format!("{}|{}", substring(text), humps(text, at_a_word))
}

fn humps(text: &str, first: impl Fn(char) -> String) -> String {
    if text.chars().count() > LONGEST_HUMPS {
        return substring(text);
    }
    let previous = iter::once(None).chain(text.chars().map(Some));
    let step = |(previous, character)| match (wildcard(character), previous) {
        (Some(wildcard), _) => wildcard.to_owned(),
        (None, None) => first(character),
        (None, Some(previous)) => next_hump(previous, character),
    };
    previous.zip(text.chars()).map(step).collect()
}

/// `character` comes straight after `previous`, or begins the next word. A capital, a number and a
/// mark each begin one.
fn next_hump(previous: char, character: char) -> String {
    let same = format!("({})", any_case(character));
    if !previous.is_alphanumeric() {
        return same;
    }
    let unjoined = match capital(character) {
        Some(capital) => format!("|{REST_OF_WORD}({capital})"),
        None if !character.is_alphanumeric() => format!("|{REST_OF_WORD}{same}"),
        None if character.is_ascii_digit() && previous.is_alphabetic() => {
            format!("|{REST_OF_LETTERS}{same}")
        }
        None => String::new(),
    };
    format!("(?:{same}{unjoined}|{REST_OF_WORD}{JOINER}{same})")
}

fn wildcard(character: char) -> Option<&'static str> {
    match character {
        '*' => Some("(?s:.*?)"),
        '?' => Some("(?s:.)"),
        _ => None,
    }
}

fn any_case(character: char) -> String {
    if cfg!(windows) && is_separator(character) {
        return r"[/\\]".to_owned();
    }
    format!(r"(?i:\x{{{:x}}})", u32::from(character))
}

/// The capital of a letter that has one.
fn capital(character: char) -> Option<char> {
    let mut upper = character.to_uppercase();
    upper.next().filter(|capital| capital.is_uppercase() && upper.next().is_none())
}
