//! Every workload under criterion, for studying one of them or tracking it across changes.
//!
//! `cargo bench --features locator --bench criterion -- "read, 1 thread"`

mod suite;

use std::time::Duration;

use criterion::{Criterion, SamplingMode, criterion_group, criterion_main};

fn every_workload(criterion: &mut Criterion) {
    for workload in suite::workloads() {
        let mut group = criterion.benchmark_group(&workload.name);
        group.sampling_mode(SamplingMode::Flat);
        for mut contender in (workload.contenders)() {
            group.bench_function(contender.name, |bencher| bencher.iter_custom(&mut contender.run));
        }
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2));
    targets = every_workload
}
criterion_main!(benches);
