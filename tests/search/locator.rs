//! The file-path matcher.

use std::path::{Path, PathBuf};

use proptest::prelude::*;
use tercet::Inline;
use tercet::search::{Locator, Matcher, PathPattern, PathRank, SearchCache};

use crate::support::seeded;

pub type Files = SearchCache<PathBuf, Locator>;

pub fn files(paths: impl IntoIterator<Item: AsRef<Path>>) -> Files {
    let cache = SearchCache::new(Locator::new());
    cache.set_source(Vec::from_iter(paths.into_iter().map(|path| path.as_ref().to_owned())));
    cache
}

/// The hits, with their ranges in brackets.
pub fn find(files: &Files, query: &str) -> Vec<String> {
    let outcome = files.search_on(&Inline, query).snapshot();
    let hits = outcome.result().unwrap().unwrap().iter();
    hits.map(|hit| {
        let mut shown = hit.item().to_string_lossy().into_owned();
        for range in hit.ranges().into_iter().rev() {
            shown.insert(range.end, ']');
            shown.insert(range.start, '[');
        }
        shown
    })
    .collect()
}

pub fn compile(query: &str) -> Result<PathPattern, tercet::Error> {
    Matcher::<&str>::compile(&Locator::new(), query)
}

#[test]
fn what_matches_and_where() {
    for (query, marked) in [
        ("", "a/b"),
        ("SKTR", "src/Ta[skTr]ee.h"),
        ("t*e.?", "[T]askTre[e.]h"),
        ("*.h", "a[.h]pp"),
        ("a?c", "[a]é[c]"),
        ("a*c", "[a]\n[c]"),
        ("tt", "[T]ask[T]ree.h"),
        ("TT", "[t]ask_[t]ree.h"),
        ("tt", "[t]ask-[t]ree.h"),
        ("tt", "[T]ASK_[T]REE.h"),
        ("tt", "my[T]ask[T]ree.h"),
        ("tast", "[Tas]k[T]ree.h"),
        ("tt.h", "[T]ask[T]ree[.h]"),
        ("hs", "[H]TTP[S]erver.java"),
        ("u8", "[u]tf[8].rs"),
        ("дз", "[Д]ерево[З]адач.h"),
        ("ÉTÉ", "l'[été].txt"),
        ("文件", "我的[文件].txt"),
        ("src/tt", "lib/[src/T]ask[T]ree.h"),
        ("s/t", "[s]rc[/t]ree/mod.rs"),
        ("src/*.h", "[src/]a/b[.h]"),
        ("dir", "a/[dir]/"),
        ("tt:12:3", "[T]ask[T]ree.h"),
        ("a:b", "[a:b]"),
        ("a b", "[a b]"),
    ] {
        assert_eq!(find(&files([marked.replace(['[', ']'], "")]), query), [marked], "{query}");
    }
}

#[test]
fn what_does_not_match() {
    for (query, path) in [
        ("src", "src/main.rs"),
        ("st", "TaskTree.h"),
        ("tt", "TaskOfTree.h"),
        ("tt", "test.txt"),
        ("a?c", "ac"),
        ("12", "102"),
        (".h", "a.fooHeader"),
        ("a.c", "abc"),
        ("a+", "aa"),
        ("[ab]", "a"),
        ("a|b", "a"),
        ("^a$", "a"),
    ] {
        assert_eq!(find(&files([path]), query), [""; 0], "{query}");
    }
}

#[test]
fn ranks_come_in_order_and_ties_as_listed() {
    let paths = ["button", "myTaskTree", "TaskTree", "a.ttf", "otter_tty", "z/tty", "a/TTL"];
    let ranked = [
        "z/[tt]y",
        "a/[TT]L",
        "a.[tt]f",
        "otter_[tt]y",
        "[T]ask[T]ree",
        "bu[tt]on",
        "my[T]ask[T]ree",
    ];
    assert_eq!(find(&files(paths), "tt"), ranked);
    assert_eq!(find(&files(["a/b/c", "a/b"]), "a/b"), ["[a/b]", "[a/b]/c"]);
}

#[test]
fn a_letter_beyond_ascii_ranks_as_its_other_case_does() {
    let kelvins = files(["ok", "o_\u{212a}", "\u{212a}"]);
    assert_eq!(find(&kelvins, "k"), ["[\u{212a}]", "o_[\u{212a}]", "o[k]"]);
}

#[test]
fn a_longer_query_loses_nothing() {
    let files = files(["src/TaskTree.h", "list.h"]);
    assert_eq!(find(&files, "st"), ["li[st].h"]);
    assert_eq!(find(&files, "tast"), ["src/[Tas]k[T]ree.h"]);
    assert!(find(&files, "src").is_empty());
    assert_eq!(find(&files, "src/"), ["[src/]TaskTree.h"]);
    find(&files, "src/t:1");
    assert_eq!(files.results().read().value().unwrap().searched(), 1);
}

#[test]
fn a_position_is_split_off() {
    for (query, text, line, column) in [
        ("a:12", "a", Some(12), None),
        ("a:12:3", "a", Some(12), Some(3)),
        ("a:12:3:", "a", Some(12), Some(3)),
        ("a:", "a", None, None),
        (":7", "", Some(7), None),
        ("a:1:2:3", "a:1", Some(2), Some(3)),
        ("c:/a:1", "c:/a", Some(1), None),
        ("a:+1", "a:+1", None, None),
        ("a:1x", "a:1x", None, None),
        ("a:99999999999", "a:99999999999", None, None),
    ] {
        let pattern = compile(query).unwrap();
        assert_eq!((pattern.text(), pattern.line(), pattern.column()), (text, line, column));
    }
}

#[test]
fn long_queries_work_up_to_the_limit() {
    for length in [64, 65, 1024] {
        let name = "k".repeat(length);
        assert_eq!(find(&files([&name]), &name), [format!("[{name}]")]);
        assert_eq!(find(&files([format!("é_{name}")]), &name), [format!("é_[{name}]")]);
        assert_eq!(find(&files([format!("ék{name}")]), &name), [format!("é[{name}]k")]);
        assert_eq!(find(&files([&name]), &"?".repeat(length)), [&*name]);
        assert_eq!(find(&files([&name]), &"k*".repeat(length / 2)).len(), 1);
    }
    let error = compile(&"k".repeat(1025)).unwrap_err();
    assert_eq!(error.to_string(), "the query is over 1024 characters long");
}

#[cfg(unix)]
#[test]
fn a_path_that_is_not_utf8_is_matched_as_it_is_shown() {
    use std::{ffi::OsStr, os::unix::ffi::OsStrExt};

    let files = files([&b"\xff/a\xfeb"[..], b"\xff\xff/axb"].map(OsStr::from_bytes));
    assert_eq!(find(&files, "a?b"), ["\u{fffd}/[a]\u{fffd}[b]", "\u{fffd}\u{fffd}/[a]x[b]"]);
    assert_eq!(find(&files, "?/ax"), ["\u{fffd}\u{fffd}[/ax]b"]);
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn any_name_finds_itself(name in prop::collection::vec(any::<char>(), 1..12)) {
        let name = String::from_iter(name).replace([':', '/', '\\'], "$");
        let rank = Locator::new().rank(&compile(&name).unwrap(), &format!("folder/{name}"));
        prop_assert_eq!(rank, Some(PathRank::Start));
    }
}
