//! From a file's bytes to its cases, or to a message that names the place of the fault.

use std::{fmt, thread};

use serde::de::{Deserializer, SeqAccess, Visitor};

use super::cases::Case;

/// The JSON parser recurses, so it gets a thread whose stack fits the file.
const STACK_PER_BRACKET: usize = 8 << 10;
const STACK_BASE: usize = 1 << 20;

pub fn parse(bytes: &[u8]) -> Result<Vec<Case>, String> {
    let text = decode(bytes)?;
    let depth = nesting(&text);
    let stack = depth.saturating_mul(STACK_PER_BRACKET).saturating_add(STACK_BASE);
    let parser = thread::Builder::new().stack_size(stack).spawn(move || {
        let mut json = serde_json::Deserializer::from_str(&text);
        json.disable_recursion_limit();
        let mut current = None;
        let cases = json.deserialize_seq(Cases { current: &mut current });
        cases.and_then(|cases| json.end().map(|()| cases)).map_err(|error| match current {
            Some(number) => format!("case {number}: {error}"),
            None => error.to_string(),
        })
    });
    let parser =
        parser.map_err(|error| format!("no stack for {depth} nested brackets: {error}"))?;
    parser.join().expect("the parser does not panic")
}

/// Reads the array, and keeps the number of the case that it is in, counted from 1.
struct Cases<'a> {
    current: &'a mut Option<usize>,
}

impl<'de> Visitor<'de> for Cases<'_> {
    type Value = Vec<Case>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array of cases")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut array: A) -> Result<Vec<Case>, A::Error> {
        let mut cases = Vec::new();
        *self.current = Some(1);
        while let Some(case) = array.next_element()? {
            cases.push(case);
            *self.current = Some(cases.len() + 1);
        }
        *self.current = None;
        Ok(cases)
    }
}

/// UTF-8, or UTF-16 if a byte-order mark says so.
fn decode(bytes: &[u8]) -> Result<String, String> {
    let (rest, unit): (_, fn([u8; 2]) -> u16) = match bytes {
        [0xFF, 0xFE, rest @ ..] => (rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => (rest, u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => {
            return match rest.utf8_chunks().next() {
                Some(chunk) if !chunk.invalid().is_empty() => Err(invalid("UTF-8", chunk.valid())),
                chunk => Ok(chunk.map_or("", |chunk| chunk.valid()).to_owned()),
            };
        }
    };
    let (pairs, odd_byte) = rest.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| invalid("UTF-16", &text))?);
    }
    if odd_byte.is_empty() { Ok(text) } else { Err(invalid("UTF-16", &text)) }
}

fn invalid(encoding: &str, before: &str) -> String {
    let line = before.split('\n').count();
    let column = before.chars().rev().take_while(|&character| character != '\n').count() + 1;
    format!("invalid {encoding} at line {line} column {column}; save the file as UTF-8")
}

/// The most brackets that are open at once.
fn nesting(text: &str) -> usize {
    let (mut depth, mut deepest, mut in_string) = (0_usize, 0, false);
    let mut bytes = text.bytes();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => in_string = !in_string,
            b'\\' => _ = bytes.next(),
            b'[' | b'{' if !in_string => depth += 1,
            b']' | b'}' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    deepest
}
