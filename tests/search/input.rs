//! The locator, on what people type and paste.

use tercet::search::{Locator, Matcher, PathRank};

use crate::locator::{compile, files, find};

/// Each query finds the path, with the ranges that the brackets mark.
#[track_caller]
fn each_finds(cases: &[(&str, &str)]) {
    for (query, marked) in cases {
        assert_eq!(find(&files([marked.replace(['[', ']'], "")]), query), [*marked], "{query:?}");
    }
}

#[track_caller]
fn order(paths: &[&str], query: &str) -> Vec<String> {
    find(&files(paths), query).iter().map(|hit| hit.replace(['[', ']'], "")).collect()
}

#[test]
fn words_come_in_any_order() {
    each_finds(&[
        ("task ", "src/[task]_tree.rs"),
        (" \ttask\r\n", "src/[task]_tree.rs"),
        ("task tree", "src/[task]_[tree].rs"),
        ("tree  task", "src/[task]_[tree].rs"),
        ("tree\u{a0}task", "src/[task]_[tree].rs"),
        ("src task", "[src]/[task]_tree.rs"),
        ("tt src:12", "[src]/[t]ask_[t]ree.rs"),
        ("task as", "src/[task]_tree.rs"),
        ("tree src\\ta", "[src]/[ta]sk_[tree].rs"),
        ("*.rs \"src\"", "[src]/task_tree[.rs]"),
        ("src rs", "[src]/task_tree.[rs]"),
        ("notes my", "[my] [notes].txt"),
        (" ", "a"),
    ]);
}

#[test]
fn a_path_is_taken_as_any_system_writes_it() {
    each_finds(&[
        ("./src/main.rs", "[src/main.rs]"),
        (".\\src\\main.rs", "[src/main.rs]"),
        ("src\\\\main.rs", "[src/main.rs]"),
        ("src/./bin/../main.rs", "[src/main.rs]"),
        ("../../src/main.rs", "[src/main.rs]"),
        ("./main", "src/[main].rs"),
        ("./.git", "[.git]ignore"),
        ("src/main.rs", "./[src/main.rs]"),
        ("\"main.rs\"", "src/[main.rs]"),
        ("\"mai", "src/[mai]n.rs"),
        ("'src/main.rs'", "[src/main.rs]"),
        ("`main.rs`", "src/[main.rs]"),
        ("“my notes.txt”", "[my notes.txt]"),
        ("docs/my\\ notes.txt", "[docs/my notes.txt]"),
        ("tokio/mutex", "[tokio]/src/sync/[mutex].rs"),
        ("tokio\\sync\\mu", "[tokio]/src/[sync]/[mu]tex.rs"),
        ("tokio/sync/", "[tokio]/src/[sync]/mutex.rs"),
        ("tok/mutex", "[tok]io/a/mutex/[mutex].rs"),
        ("/home/me/app/src/main.rs", "[src/main.rs]"),
        ("/home/me/app/src/main.rs", "[/home/me/app/src/main.rs]"),
        ("/home/me/app/src/ma", "[src/ma]in.rs"),
        ("/home/me/app/src/", "[src/]main.rs"),
        ("/home/me/app/Cargo.toml", "[Cargo.toml]"),
        ("~/app/src/main.rs", "./[src/main.rs]"),
        ("\"C:\\My Code\\app\\SRC\\main.rs\"", "[src/main.rs]"),
        ("\u{202a}\\\\?\\C:\\app\\src\\main.rs", "[src/main.rs]"),
        ("file:///home/me/my%20notes/caf%C3%A9%.txt", "[my notes/cafe\u{301}%.txt]"),
    ]);
}

#[test]
fn a_name_is_still_found_by_its_own_odd_characters() {
    each_finds(&[
        ("\"a\"", "say [\"a\"]"),
        ("'", "l[']été"),
        ("photo(1).jpg", "[photo(1).jpg]"),
        ("a.txt(2)", "[a.txt(2)]"),
        ("a.rs:1: b", "[a.rs:1: b]"),
        ("./a", "x[./a]"),
        ("a?c", "[a]ß[c]"),
        ("a??c", "[a]e\u{301}[c]"),
    ]);
    #[cfg(unix)]
    each_finds(&[("a\\b", "[a\\b]")]);
}

#[test]
fn a_line_from_a_tool_gives_its_file_and_its_position() {
    let paths = ["main.rs", "lib/src/main.rs", "src/main.rs", "src/error.rs", "at", "line"];
    for (query, column) in [
        ("src/main.rs(12)", None),
        ("src\\main.rs(12,5): error C2065: 'x': undeclared, see error.rs(3)", Some(5)),
        ("1>C:\\My Code (old)\\src\\main.rs(12, 5): warning CS0168", Some(5)),
        ("  --> src/main.rs:12:5\n", Some(5)),
        ("src/main.rs:12:5: error: expected ';' at 3:4", Some(5)),
        ("src/main.rs:12: 2 errors", None),
        ("src/main.rs:12:    let x = a.b(3);", None),
        ("\"src/main.rs:12:5\"", Some(5)),
        ("\"src/main.rs\":12", None),
        ("thread 'main' (77) panicked at src/main.rs:12:5:", Some(5)),
        ("             at ./src/main.rs:12:5", Some(5)),
        ("In file included from ../src/main.rs:12,", None),
        ("  File \"/home/me/my app/src/main.rs\", line 12, in <module>", None),
        ("  File \"src/main.rs\", line 12", None),
        ("    at Object.<anonymous> (/app/src/main.rs:12:5)", Some(5)),
        ("    at async run (file:///C:/app/src/main.rs:12:5)", Some(5)),
        ("run@http://localhost:3000/src/main.rs:12:5", Some(5)),
        ("\t/go/src/app/src/main.rs:12 +0x1d", None),
        ("   at App.Run(String[] args) in C:\\app\\src\\main.rs:line 12", None),
        ("\tfrom /app/src/main.rs:12:in 'run'", None),
        ("Died at src/main.rs line 12.", None),
        ("PHP Fatal error: oops in /var/www/src/main.rs on line 12", None),
        ("[ERROR] /app/src/main.rs:[12,5] cannot find symbol", Some(5)),
        ("    #3 0x55cb in app::main /app/src/main.rs:12:5", Some(5)),
        ("2026-01-02T10:11:12.5Z WARN [src/main.rs:12] slow", None),
        ("/usr/bin/ld: src/main.rs:12: undefined reference", None),
        ("GET /index.html failed at src/main.rs:12", None),
        ("crates/app/src/main.rs:12:5", Some(5)),
        ("ERROR src/main.rs:12:5", Some(5)),
        ("see src/main.rs:12", None),
        ("HEAD:src/main.rs:12:fn main() {", None),
        ("ERROR:src/main.rs:12: x", None),
        ("错误：src/main.rs:12", None),
        (r#"{"caller":"src/main.rs:12","msg":"x"}"#, None),
        ("http://localhost:5173/src/main.rs?t=1712:12:5", Some(5)),
        ("https://example.com/app/blob/main/src/main.rs?plain=1#L12", None),
        ("./src/main.rs: line 12: x: command not found", None),
        ("e: /app/src/main.rs: (12, 5): unresolved", Some(5)),
        ("\x1b[01m\x1b[Ksrc/main.rs:12:5:\x1b[m\x1b[K error", Some(5)),
        ("https://example.com/app/blob/main/src/main.rs#L12", None),
    ] {
        assert_eq!(
            find(&files(paths), query).first().map(String::as_str),
            Some("[src/main.rs]"),
            "{query:?}"
        );
        let pattern = compile(query).unwrap();
        assert_eq!((pattern.line(), pattern.column()), (Some(12), column), "{query:?}");
    }
    each_finds(&[
        ("main.rs(12)", "src/[main.rs]"),
        ("main.rs(1", "src/[main.rs]"),
        ("/usr/bin/ld: main.c:12: undefined reference", "src/[main.c]"),
        ("\tat com.example.App.run(App.java:12)", "src/com/example/[App.java]"),
        ("make: *** [Makefile:12: all] Error 1", "[Makefile]"),
        ("Makefile:12:\tcc util.c:3", "[Makefile]"),
        ("my docs/my notes.txt:12: warning: x", "[my docs/my notes.txt]"),
    ]);
    assert_eq!(compile(" --> src/main.rs:12:5").unwrap().text(), "src/main.rs");
    assert_eq!(compile("app/(shop)/page.tsx:12").unwrap().text(), "app/(shop)/page.tsx");
    let notes = order(&["notes.txt", "docs/my notes.txt"], "/app/docs/my notes.txt:3: warning");
    assert_eq!(notes, ["docs/my notes.txt"]);
}

#[test]
fn a_line_with_no_position_gives_its_first_path() {
    let paths = ["main.rs", "tool/src/main.rs", "src/main.rs", "src/error.rs"];
    for query in [
        "a/src/main.rs",
        "+++ b/src/main.rs",
        "diff --git a/src/main.rs b/src/error.rs",
        "\tmodified:   src/main.rs",
        " M src/main.rs",
        " src/main.rs | 12 ++--",
        "src/main.rs:fn main() {",
        "FAILED src/main.rs::test_get - assert 1 == 2",
        "$HOME/app/src/main.rs",
        "It is in src/main.rs.",
        "src/main.rs,",
    ] {
        assert_eq!(order(&paths, query).first().unwrap(), "src/main.rs", "{query:?}");
    }
    each_finds(&[
        ("#include \"util.h\"", "src/[util.h]"),
        ("modified: util.h", "src/[util.h]"),
        (r#""docs/caf\303\251.md""#, "[docs/café.md]"),
        (r#""photos\2024\a.jpg""#, "[photos/2024/a.jpg]"),
        (r"report\ \(1\).pdf", "docs/[report (1).pdf]"),
        (r"app\(shop)\page.tsx", "[app/(shop)/page.tsx]"),
    ]);
}

#[test]
fn what_only_looks_like_a_position_is_none() {
    for query in
        ["photo(1).jpg", "a.rs:1x", "a.rs(1", "a.rs()", "a.rs(99999999999)", "at 10:11 or so"]
    {
        assert_eq!(compile(query).unwrap().line(), None, "{query}");
    }
}

#[test]
fn form_accents_and_case_do_not_matter() {
    each_finds(&[
        ("café", "[cafe\u{301}].txt"),
        ("cafe\u{301}", "[café].txt"),
        ("cafe", "[cafe\u{301}].txt"),
        ("CAFÉ", "[cafe].txt"),
        ("caf?.", "[caf]e\u{301}[.]txt"),
        ("resume", "my [résumé].pdf"),
        ("sume.", "re\u{301}[sume\u{301}.]pdf"),
        ("strasse", "[Straße].txt"),
        ("stras", "[Straß]e.txt"),
        ("se.", "Stra[ße.]txt"),
        ("straße", "[STRASSE].txt"),
        ("ee", "[É]cole[É]té.h"),
        ("lodz soren", "[Łódź]/[Søren].txt"),
        ("istanbul", "[İstanbul].jpg"),
        ("file", "[ﬁle].txt"),
        ("viet", "[Vie\u{323}\u{302}t].txt"),
        ("οδος", "[ΟΔΌΣ].txt"),
        ("한", "[\u{1112}\u{1161}\u{11ab}]글"),
        ("\u{1112}\u{1161}\u{11ab}", "[한]글"),
        ("が", "[か\u{3099}]き"),
        ("資料1", "[資料１].txt"),
        ("ｒｅａｄ", "[READ]ME"),
        ("ﾃﾞｰﾀ", "[データ].txt"),
        ("john's a-b", "[John’s a–b].txt"),
        ("10.11 am", "[10.11\u{202f}AM].png"),
        ("میخواهم", "[می\u{200c}خواهم].txt"),
        ("ete/ecole", "[été]/a/[école].txt"),
        ("/home/ete/ecole.txt", "[été/école.txt]"),
    ]);
}

#[test]
fn what_is_not_found() {
    for (query, path) in [
        ("task forest", "src/task_tree.rs"),
        ("src ", "src/main.rs"),
        ("mutex/tokio", "tokio/src/sync/mutex.rs"),
        ("sync/sync", "tokio/src/sync/mutex.rs"),
        ("mutex/", "tokio/src/sync/mutex.rs"),
        ("a/lib.rs", "lib.rs"),
        ("tests main.rs", "src/main.rs"),
        ("tests main.rs:12", "src/main.rs"),
        ("*.rs \"tests\"", "src/main.rs"),
        ("/app/mysrc/main.rs", "src/main.rs"),
        ("/app/src/main.rs", "tests/main.rs"),
        ("/app/src/ma", "main.rs"),
        ("\"", "main.rs"),
        ("が", "かき"),
        ("कि", "का"),
    ] {
        assert_eq!(find(&files([path]), query), [""; 0], "{query}");
    }
}

#[test]
fn the_exact_path_comes_first() {
    let paths = ["crates/a/src/lib.rs", "src/lib.rs.bak", "lib.rs", "src/lib.rs"];
    for query in ["src/lib.rs", "./src/lib.rs", "src\\lib.rs:3", "SRC/LIB.RS", "/app/src/lib.rs"] {
        assert_eq!(order(&paths, query)[0], "src/lib.rs", "{query}");
    }
    assert_eq!(order(&paths, "lib.rs")[0], "lib.rs");
    assert_eq!(
        order(&paths, "/app/crates/a/src/lib.rs")[..3],
        ["crates/a/src/lib.rs", "src/lib.rs", "lib.rs"]
    );
    for spellings in [["Makefile", "makefile"], ["re\u{301}sume\u{301}", "resume"]] {
        for spelling in spellings {
            assert_eq!(order(&spellings, spelling)[0], spelling);
        }
    }
    assert_eq!(order(&["resume", "re\u{301}sume\u{301}"], "résumé")[0], "re\u{301}sume\u{301}");
}

#[test]
fn matches_in_one_piece_come_before_those_in_parts() {
    let rank = |query, path| Locator::new().rank(&compile(query).unwrap(), &path);
    for (query, path, expected) in [
        ("a/b", "a/b", PathRank::Exact),
        ("a b", "x/a b", PathRank::Start),
        ("/x/a/b", "a/b", PathRank::Tail),
        ("a b", "x/b_a", PathRank::Words),
        ("a b", "a/b", PathRank::Parts),
        ("a/b", "a/x/b", PathRank::Parts),
        ("a b", "a/b/x", PathRank::Scattered),
    ] {
        assert_eq!(rank(query, path), Some(expected), "{query} in {path}");
    }
}

#[test]
fn a_further_key_narrows_words_and_routes() {
    let files = files(["src/task_tree.rs", "src/main.rs", "docs/tree.md"]);
    for [last, next] in
        [["task", "task "], ["tree sr", "tree src"], ["s/ta", "s/tas"], ["tas", "\"task\""]]
    {
        assert_eq!(find(&files, last).len(), find(&files, next).len());
        let searched = files.results().read().value().unwrap().searched();
        // A quote may be a part of a name.
        assert_eq!(searched == 3, next.contains('"'), "{next}");
    }
}

#[test]
fn the_longest_queries_of_each_kind_work() {
    for piece in ["a ", "a/", "한", "a.b:1 ", "\""] {
        let query = piece.repeat(1024 / piece.chars().count());
        let rank = Locator::new().rank(&compile(&query).unwrap(), &format!("x{query}y"));
        assert!(rank.is_some(), "{piece}");
    }
    let error = compile(&"é ".repeat(5_000_000)).unwrap_err();
    assert_eq!(error.to_string(), "the query is over 1024 characters long");
}
