//! Building, running and joining many small async tasks.

use futures_lite::future::yield_now;
use tercet::tree::{Group, Tree, future};
use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinSet;

use super::{Contender, Workload, contender, repeat, workload};

const TASKS: usize = 100_000;

pub fn workloads() -> Vec<Workload> {
    vec![
        workload("a tree of 100,000 trivial async tasks", || contenders(|| async {})),
        workload("a tree of 100,000 tasks that each yield once", || contenders(yield_now)),
    ]
}

fn contenders<F>(task: impl Fn() -> F + Copy + Send + Sync + 'static) -> Vec<Contender>
where
    F: Future<Output = ()> + Send + 'static,
{
    let tree = move |_| {
        let children = (0..TASKS).map(|_| {
            future(move |_| async move {
                task().await;
                Ok(())
            })
        });
        Tree::new(children.fold(Group::new().parallel(), Group::child)).run().unwrap();
    };
    let join_set = move |name, runtime: Runtime| {
        contender(name, move |count| {
            let all = async || (0..TASKS).map(|_| task()).collect::<JoinSet<()>>().join_all().await;
            repeat(count, |_| drop(runtime.block_on(all())))
        })
    };
    vec![
        contender("tercet", move |count| repeat(count, tree)),
        join_set("JoinSet, one thread", Builder::new_current_thread().build().unwrap()),
        join_set("JoinSet, all cores", Builder::new_multi_thread().build().unwrap()),
    ]
}
