//! Folds text, so that spellings which differ only in Unicode form, width or accents become the same.
//!
//! Each character is folded by itself, so the fold of a longer text begins with that of a shorter.
//! Case is kept, because humps need it.

use std::ops::Range;

use unicode_normalization::char::{
    canonical_combining_class, decompose_compatible, is_combining_mark,
};

pub(super) fn fold(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    text.chars().for_each(|character| push_folded(character, &mut folded));
    folded
}

/// The same for all texts that differ only in case, form or accents.
pub(super) fn fold_without_case(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    // By way of the capital, since some have two small forms, as Σ has.
    fold(text).chars().flat_map(char::to_uppercase).flat_map(char::to_lowercase).collect()
}

/// Takes ranges of `text`'s fold to the ranges of `text` that they come from.
pub(super) fn unfold(text: &str, ranges: &mut [Range<usize>]) {
    let (mut folded, mut origins) = (String::new(), Vec::new());
    for (at, character) in text.char_indices() {
        push_folded(character, &mut folded);
        origins.resize(folded.len(), at..at + character.len_utf8());
    }
    for range in ranges {
        *range = origins[range.start].start..origins[range.end - 1].end;
    }
}

/// Whether `character` is drawn as a part of the one before it.
pub(super) fn is_attached(character: char) -> bool {
    let is_hangul_vowel_or_final = matches!(character, '\u{1160}'..='\u{11ff}');
    is_combining_mark(character) || is_hangul_vowel_or_final
}

fn push_folded(character: char, folded: &mut String) {
    if character.is_ascii() {
        return folded.push(character);
    }
    decompose_compatible(character, |part| match plain_spelling(part) {
        Some(plain) if part.is_uppercase() => folded.push_str(&plain.to_ascii_uppercase()),
        Some(plain) => folded.push_str(plain),
        // Such as the ligature ﬁ, whose capitals are two letters.
        None if part.to_uppercase().len() > 1 => {
            folded.extend(part.to_uppercase().flat_map(char::to_lowercase));
        }
        None if is_accent(part) || is_invisible(part) => {}
        None => folded.push(part),
    });
}

/// How people type the Latin letters that Unicode does not take apart, and typographic marks.
fn plain_spelling(letter: char) -> Option<&'static str> {
    Some(match letter {
        'ß' | 'ẞ' => "ss",
        'æ' | 'Æ' => "ae",
        'œ' | 'Œ' => "oe",
        'ø' | 'Ø' => "o",
        'ł' | 'Ł' => "l",
        'đ' | 'Đ' | 'ð' | 'Ð' => "d",
        'ħ' | 'Ħ' => "h",
        'ı' => "i",
        '‘' | '’' | 'ʼ' => "'",
        '“' | '”' => "\"",
        '\u{2010}'..='\u{2015}' | '−' => "-",
        _ => return None,
    })
}

/// Accents, and the vowel points of Hebrew and Arabic, which writers often leave out. The marks of
/// kana, Thai and the Indic scripts make another letter, so they stay.
fn is_accent(mark: char) -> bool {
    matches!(canonical_combining_class(mark), 10..=36 | 200..)
}

/// Soft hyphens, joiners, marks of direction and variation selectors, which no reader can see.
fn is_invisible(character: char) -> bool {
    matches!(character, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{fe00}'..='\u{fe0f}')
}
