//! A download as a task of a tree.

use std::sync::mpsc;

use tercet::http::{Download, DownloadError};
use tercet::tree::{Group, Storage, Tree, Verdict, download};

use crate::server::{Server, ok};
use crate::support::{Poller, eventually, watchdog};

#[test]
fn each_pass_gets_its_own_response_and_byte_count() {
    let server = Server::start(|peer| {
        let target = peer.request();
        peer.send(ok(&target));
    });
    let (urls, bodies) = (Storage::<Vec<String>>::new(), Storage::<Vec<String>>::new());
    let page = download(move |scope| Download::new(&*scope.element(urls)).no_proxy())
        .on_output(move |scope, response| {
            scope.get_mut(bodies).push(response.text()?.to_owned());
            Ok(())
        })
        .on_done(|scope, task, _| assert_eq!(task.progress().steps().0, scope.index() as u64 + 2));
    let pages = ["/a", "/bb"].map(|path| server.url(path));
    let tree = Tree::new(Group::new().storage(bodies).for_each(urls, pages).child(page));
    assert_eq!(watchdog(move || tree.returning(bodies).run()).unwrap(), ["/a", "/bb"]);
}

#[test]
fn a_failure_has_the_tasks_name_and_the_downloads_error() {
    let server = Server::replying("HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n");
    let request = server.download();
    let tree = Tree::new(download(move |_| request.clone()).named("index"));
    let failure = watchdog(|| tree.run()).unwrap_err();
    assert_eq!(failure.to_string(), "index: the server answered 404 Not Found");
    assert!(matches!(failure.error().downcast_ref(), Some(DownloadError::Status(404))));
}

#[test]
fn a_setup_stop_makes_no_request() {
    let server = Server::replying(ok(""));
    let request = server.download();
    let skipped = download(move |_| request.clone()).on_setup(|_, _| Verdict::Success);
    Tree::new(skipped).run().unwrap();
    assert!(server.requests().is_empty());
}

#[test]
fn a_cancel_or_a_drop_hangs_up() {
    for is_cancelled in [true, false] {
        let server = Server::stalling_after("HTTP/1.1 200 OK\r\n\r\nab");
        let (request, (sender, progresses)) = (server.download(), mpsc::channel());
        let stalled = download(move |_| request.clone())
            .on_setup(move |_, task| sender.send(task.progress().clone()).unwrap());
        let mut run = Tree::new(stalled).run_async();
        assert!(Poller::new().poll(&mut run).is_pending());
        let progress = progresses.recv().unwrap();
        eventually(|| progress.steps().0 == 2);
        if is_cancelled {
            run.progress().request_stop();
            assert!(run.wait().unwrap_err().is_cancelled());
        } else {
            drop(run);
        }
        assert!(progress.is_stop_requested());
    }
}
