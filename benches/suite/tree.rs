//! Building, running and joining many small async tasks.

use futures_lite::future::yield_now;
use tercet::tree::{Group, Item, Recipe, Storage, Tree, future};
use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinSet;

use super::{Contender, Workload, contender, repeat, workload};

const TASKS: usize = 100_000;

pub fn workloads() -> Vec<Workload> {
    vec![
        workload("a tree of 100,000 trivial async tasks", || contenders(|| async {})),
        workload("a tree of 100,000 tasks that each yield once", || contenders(yield_now)),
        workload("storages: 50,000 nested groups, against 5,000 ten times", storages),
    ]
}

/// Linear cost is a ratio of 1.
fn storages() -> Vec<Contender> {
    let runs = |name, depth, times| {
        let recipe = nested_storages(depth);
        contender(name, move |count| repeat(count * times, |_| Tree::new(&recipe).run().unwrap()))
    };
    vec![runs("tercet", 50_000, 1), runs("a tenth", 5_000, 10)]
}

/// Each group declares a storage of its own, and uses the root's.
fn nested_storages(depth: usize) -> Recipe {
    let root = Storage::<usize>::new();
    let level = |inner: Recipe, _| {
        let group = Group::new().storage(Storage::<usize>::new());
        group.on_setup(move |scope| *scope.get_mut(root) += 1).child(inner).into_recipe()
    };
    let levels = (0..depth).fold(Group::new().into_recipe(), level);
    Group::new().storage(root).child(levels).into_recipe()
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
