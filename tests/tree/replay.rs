//! The `replay` example.

#[path = "../../examples/replay/cases.rs"]
mod cases;
#[path = "../../examples/replay/input.rs"]
mod input;

use serde_json::{Value, json};

const SAMPLE: &str = include_str!("../../examples/replay/sample.json");

fn replay<F: AsRef<[u8]>>(file: F) -> Result<Vec<Value>, String> {
    let cases = input::parse(file.as_ref())?;
    Ok(cases.into_iter().map(|case| serde_json::to_value(case.play()).unwrap()).collect())
}

#[test]
fn the_sample_plays_in_every_marked_encoding() {
    let expected = vec![
        json!({
            "name": "the first mirror wins",
            "log": ["group_setup 1", "setup 2", "setup 3", "setup 4", "error 2", "success 4",
                    "cancel 3", "group_success 1"],
            "result": "success", "task_count": 3, "async_count": 2,
        }),
        json!({
            "name": "a skipped step, then a vetoed one",
            "log": ["setup 1", "setup 2", "success 2"],
            "result": "error", "task_count": 3, "async_count": 1,
        }),
    ];
    let marked = format!("\u{feff}{SAMPLE}");
    let utf16 = |bytes: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(bytes).collect();
    for file in
        [SAMPLE.into(), marked.clone().into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
    {
        assert_eq!(replay::<Vec<u8>>(file).unwrap(), expected);
    }
    assert_eq!(replay(SAMPLE.replace("0,", "0.0,").replace("2,", "2.0,")).unwrap(), expected);
}

#[test]
fn a_malformed_file_is_refused_with_the_place() {
    for (good, bad, expected) in [
        ("\"delay\": 900", "\"delay\": -1", "not -1, at line 5"),
        ("\"delay\": 900", "\"delay\": 0.5", "not 0.5, at line 5"),
        ("\"delay\": 900", "\"dealy\": 900", "unknown field `dealy`"),
        ("\"delay\": 900,", "", "case 1: task 3 has no `delay` at line"),
        ("\"delay\": 900", "\"delay\": 900, \"limit\": 1", "task 3 cannot have a `limit`"),
        ("stop_on_success", "first", "unknown variant `first`"),
        ("\"task\": 4,", "", "either `task` or `group` at line 6"),
        ("\n]", "", "EOF while parsing a list at line 12"),
        ("stop_success", "skip", "case 2: unknown variant `skip`"),
    ] {
        let message = replay(SAMPLE.replace(good, bad)).unwrap_err();
        assert!(message.contains(expected) && message.contains(" column "), "{message}");
    }
    assert!(replay(b"[\n \"\xE9\"]").unwrap_err().starts_with("invalid UTF-8 at line 2 column 3"));
}

#[test]
fn a_deep_case_plays() {
    let open =
        r#"{"group": 1, "limit": 1, "policy": "stop_on_error", "setup": "continue", "children": ["#;
    let file =
        format!(r#"[{{"name": "deep", "root": {}{}}}]"#, open.repeat(5000), "]}".repeat(5000));
    assert_eq!(replay(file).unwrap()[0]["log"].as_array().unwrap().len(), 10_000);
}
